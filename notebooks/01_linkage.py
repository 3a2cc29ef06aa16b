# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From incidents to cases
#
# *Which incidents qualify, how each finds its school, how often that link is right, and who is
# left out.*
#
# The incident database names a school in words. The school records know it by a 12-digit NCES id.
# A case needs both, so everything in the [report](../index.qmd) rests on joining the two. This
# notebook follows section 2 of @davies and accounts for every record on the way. Of the study it
# shows counts only, and every school that it names is invented.

# %% tags=["parameters"]
study = None
results = None

# %%
from math import nan

import pandas as pd

from kernrisk.pipeline import ensure_prepared
from kernrisk.report import linkage, narrative
from kernrisk.report.display import literal, say, show, show_table
from kernrisk.study.linkage import Linker
from kernrisk.study.linkage.linker import LEAST_LEAD, LEAST_SCORE

prepared = ensure_prepared(study, results)
links = prepared.links

# %% [markdown]
# ## Sources {#sec-sources}

# %%
say(narrative.sources(prepared.study))
say("\n".join(f"- {literal(note)}" for note in prepared.notes))

# %% [markdown]
# ## Which incidents qualify {#sec-filter}
#
# The paper studies reliably reported incidents on school property, involving students or staff,
# in which someone meant to harm another person. It does not print its exact rule. @tbl-filter is
# our reading of it, which a study file can change. A record counts under the first step that
# removes it.

# %%
show_table(
    linkage.filter_table(prepared),
    label="tbl-filter",
    caption="From the incident file to the qualifying incidents.",
)

# %% [markdown]
# ## Finding each school {#sec-linking}
#
# Reporters and clerks write one name in different ways: an invented "Ada P. Larkwell High School"
# might be "Larkwell HS" in one source and "LARKWELL SR HIGH" in the other. Each incident is
# therefore judged in four steps.
#
# 1. **Names** are reduced to the words that tell schools apart. Every public school in the state
#    that shares such a word, under any name that it has had, is a candidate.
# 2. **Place** counts against a candidate as it lies further from the incident's town, ZIP code or
#    coordinates. A neighbouring postal city costs little, which allows for boroughs and suburbs.
# 3. **Level** rules out a candidate that teaches none of the grades stated for the incident.
# 4. The best candidate is linked only if it scores well **and** clearly beats the next. A wrong
#    link gives a case another school's predictors, and is worse than none.
#
# ### Six invented incidents {#sec-invented}
#
# To see the steps at work, take a directory of eight invented schools. Elmton and Wrenside are
# 8 km apart, and Farburg is 200 km away. Grade 0 is kindergarten.

# %% tags=["show-input"]
towns = {"Elmton": 40.0, "Wrenside": 40.07, "Farburg": 41.8}  # latitudes
directory = pd.DataFrame(
    [
        ("ADA P LARKWELL SR HIGH", "Elmton", 9, 12),
        ("LARKWELL EL", "Elmton", 0, 5),
        ("Larkwell High School", "Farburg", 9, 12),
        ("Yarrowdale High School", "Wrenside", 9, 12),
        ("Silas Rookett Elementary", "Elmton", 0, 5),
        ("Vera Rookett Elementary", "Elmton", 0, 5),
        ("Quarryman Middle School", "Elmton", 6, 8),
        ("Heronson Elementary", "Elmton", 0, 5),
    ],
    columns=["name", "city", "low_grade", "high_grade"],
)
directory = directory.assign(school_id=directory.index.astype(str), enrolment=400)
directory = directory.assign(lon=-89.5, lat=directory["city"].map(towns), zip="")
directory = directory.assign(state="IL", first_year=1990, last_year=2020)

incidents = pd.DataFrame(
    [
        ("Larkwell HS", "High"),
        ("Quarrymen Middle", "Middle"),
        ("Yarrowdale High", "High"),
        ("Rookett Elementary", "Elementary"),
        ("Heronson High School", "High"),
        ("St. Osmund Academy", "High"),
    ],
    columns=["school", "level"],
)
incidents = incidents.assign(incident_id=incidents.index, date=pd.Timestamp("2015"))
incidents = incidents.assign(city="Elmton", state="IL", zip=None, lon=nan, lat=nan)

outcomes, candidates = Linker(directory).link(incidents)

# %%
say(f"""
    All six are reported from Elmton. A candidate starts at 1 and pays for each thing that
    disagrees. A link needs a score of {LEAST_SCORE} and, as a rule, a lead of {LEAST_LEAD}.
    @tbl-invented has what the linker made of them.
""")
show_table(
    linkage.candidate_table(outcomes, candidates),
    label="tbl-invented",
    caption="Invented incidents and their candidates. A school of the wrong level is listed last, "
    "whatever its score. The [costs](../docs/linkage.md#method) are in the manual.",
)
say(linkage.outcome_list(outcomes, candidates))

# %% [markdown]
# ### The study's incidents {#sec-statuses}
#
# No rule concerns a particular school. Every incident ends with one of the statuses in
# @tbl-statuses, and `links.csv` in the results folder lists them all. A study can correct any link
# in an overrides file.

# %%
say(linkage.linked_sentence(links))
show_table(
    linkage.status_table(links),
    label="tbl-statuses",
    caption="How the qualifying incidents end.",
)

# %% [markdown]
# ## How often a link is right [Our addition]{.ours} {#sec-validation}

# %%
say(linkage.validation_source(prepared))
if not prepared.validation.empty:
    say("""
        In @tbl-validation, *precision* is the share of our links that agree with the known id.
        *Recall* is the share of incidents at a school of the pool that we link to that school.
        Every disagreement counts against us, even where the known id may be the mistaken one.
    """)
    show_table(
        linkage.validation_table(prepared.validation),
        label="tbl-validation",
        caption="Our links against known ids, before any overrides, with 95% Wilson intervals.",
    )

# %% [markdown]
# ## Who is left out [Our addition]{.ours} {#sec-unlinked}
#
# An unlinked incident is a lost case. Losses that fall evenly cost only precision. Controls are
# matched by year, so a year with more losses just carries less weight. Losses that gather in one
# part of the country matter more, because the map would show them as lower odds.

# %%
by_year, by_region = (linkage.evenness(links, by) for by in ("year", "region"))
show(
    [
        linkage.share_chart(linkage.linked_shares(links, "year"), "Year"),
        linkage.share_chart(linkage.linked_shares(links, "region"), "Census region"),
    ],
    label="fig-shares",
    caption="The share of qualifying incidents that become cases, with 95% Wilson intervals. "
    "The dashed line is the share over all incidents.",
    alt="Two dot plots with intervals: the share of incidents linked in each year, and in each "
    "census region. The text below gives the differences.",
)
say(f"**By year** (@fig-shares). {by_year}")
say(f"**By region** (@tbl-regions). {by_region} {linkage.regional_shift(links)}")

# %%
show_table(
    linkage.statuses_by_region(links),
    label="tbl-regions",
    caption="Incidents by status and census region. The *p*-values above are from Pearson's test "
    "of linked against unlinked, with its null distribution drawn by permutation.",
)

# %% [markdown]
# ## The pool of controls {#sec-pool}
#
# Controls are drawn from school-years, one for each school in each year that it was open. A
# school-year is eligible if it has every predictor and a believable location (@tbl-pool). Cases
# meet the same conditions, so the two are comparable. Predictors are standardised on this whole
# pool, and the schools that have a case are then set aside before controls are drawn.

# %%
show_table(
    linkage.flow_table(prepared.pool_flow),
    label="tbl-pool",
    caption="From all school-years in the study's period to the eligible ones.",
)
