# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Watching for an outbreak
#
# *A synthetic line list, scanned each day as its cases come in.*
#
# A health department often has the cases and nothing else: a place and a date for each. With no
# population, it cannot learn where risk is high. It can still learn whether a place has more
# cases **now** than its own past and the rest of the map predict. Here we plant an outbreak, and
# see how soon that question finds it. Every record on this page is synthetic.
#
# ## The line list
#
# There are 120 postcodes of unequal size, and about 15 cases a day. Fewer are recorded at
# weekends, and the numbers rise everywhere as the season goes on. Neither is an outbreak.

# %%
import numpy as np
import pandas as pd
import plotly.express as px
from IPython.display import Image, Markdown

import kernrisk

rng = np.random.default_rng(2024)
postcodes = pd.DataFrame(rng.uniform(0, (30, 20), (120, 2)), columns=["x", "y"])
size = rng.lognormal(0, 0.6, len(postcodes))
days = pd.date_range("2024-01-01", "2024-03-03")


def cases_among(places, weights, dates, daily):
    dates = dates.repeat(rng.poisson(daily))
    return places.sample(len(dates), replace=True, weights=weights, random_state=rng).assign(
        date=dates
    )


usual = np.linspace(12, 20, len(days)) * np.where(days.day_of_week < 5, 1.1, 0.7)
background = cases_among(postcodes, size, days, usual)

# %% [markdown]
# The outbreak strikes the six postcodes nearest to (21, 7), and grows for a week.

# %%
onset = pd.Timestamp("2024-02-26")
struck = np.hypot(postcodes["x"] - 21, postcodes["y"] - 7).nsmallest(6).index
week = days[days >= onset]
planted = cases_among(postcodes.loc[struck], size[struck], week, np.linspace(2, 9, len(week)))
table = pd.concat([background, planted], ignore_index=True)
table.tail(3)

# %% [markdown]
# ## One scan a day
#
# Each day's scan sees only the last four weeks. With no formula, every row is a case, and the test
# shuffles their dates. `recent=7` looks only for clusters that are still going on and began in the
# last seven days. `end` states the day, since a day without a case is data too.


# %%
def scan_on(day):
    known = table[table["date"].between(day - pd.Timedelta(days=27), day)]
    return kernrisk.scan(known, time="date", recent=7, end=day)


scans = {day: scan_on(day) for day in days[-14:]}
replay = pd.DataFrame(
    {"date": day, "recurrence": scan.summary["recurrence_days"], "signal": scan.signal}
    for day, scan in scans.items()
)

# %% [markdown]
# A test at 5% that is run daily would raise a false alarm every 20 days. So surveillance quotes
# the **recurrence interval**: how long one would wait, scanning each day, for chance alone to give
# as much evidence. By default, 100 days or more is a signal.

# %% tags=["remove-input"]
figure = px.line(
    replay, x="date", y="recurrence", log_y=True, markers=True, height=340, template="simple_white"
)
figure.update_layout(xaxis_title=None, yaxis_title="Recurrence interval (days)", margin={"t": 20})
figure.update_yaxes(dtick=1, tickformat=",")
figure.add_hline(100, line_width=1, line_dash="dash", opacity=1)
figure.add_annotation(x=days[-13], y=2, text="Signal", showarrow=False, yshift=10)
label = {"annotation_text": "The outbreak", "annotation_position": "top left"}
figure.add_vrect(onset, days[-1], fillcolor="grey", opacity=0.15, **label)

# %% tags=["remove-input"]
signals = replay.loc[replay["signal"], "date"]
early, found = signals[signals < onset], signals[signals >= onset]
first = found.min() if len(found) else days[-1]
Markdown(
    f"The week before the outbreak gave {len(early) or 'no'} false "
    f"alarm{'s' * (len(early) > 1)}. "
    + (
        f"The outbreak first signalled on its day {(first - onset).days + 1}, when it had caused "
        f"{(planted['date'] <= first).sum()} of its {len(planted)} cases."
        if len(found)
        else "The outbreak never signalled."
    )
)

# %% [markdown]
# ## What that day's scan said

# %%
result = scans[first]
result.print()

# %%
path = result.save_figure("outbreak.png", width=120)
Image(path, alt="The study area, with the region that signalled.")

# %% [markdown]
# The outline is where the evidence lies, not the outbreak's edge. It can miss a struck postcode
# that has had no case yet, and take in a neighbour that had one by chance. Next, see the region's
# own cases day by day. They should stand out in its period, and not before.

# %%
result.plot_series()

# %% [markdown]
# ## Your own table
#
# | You have | Add |
# |---|---|
# | Longitude and latitude | `crs="EPSG:4326"` |
# | Clinics that open on different days | `strata="weekday"`, a column of weekdays |
# | A population for each area and day | The formula `"cases ~ 1"`, and `population="people"` |
# | Reports that come late | An earlier `end`. The scan warns when the last days look incomplete. |
#
# A scheduled job can act on the exit status, which is 3 on a signal:
#
# ```sh
# kernrisk scan cases.csv --time date --recent 7 --end 2024-03-03 --exit-on-signal --out today
# ```
#
# [The scan](../../docs/scan.md) has the other options, and the question of risk near a source.
