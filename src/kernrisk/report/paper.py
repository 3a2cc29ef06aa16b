"""What Davies et al. report for their application, kept only to be shown beside our results."""

import pandas as pd

CASES = 959
CONTROLS_PER_CASE = 10
BAGS = 100
REPLICATES = 199
PERIOD = "January 2000 to December 2024"
BANDWIDTH_MEAN_KM = 160.32
# The mean plus and minus two standard deviations over bags.
BANDWIDTH_RANGE_KM = (115.1, 205.6)
SPACETIME_KM = 230.0
SPACETIME_DAYS = 548.0

# Their Table 2, under our names for the terms: estimate and standard error, for each model.
COEFFICIENTS = pd.DataFrame.from_dict(
    {
        "Intercept": (-4.080, 0.118, -4.053, 0.117),
        "log_enrolment": (0.861, 0.062, 0.861, 0.062),
        "male": (0.036, 0.066, 0.044, 0.067),
        "level_middle": (0.559, 0.145, 0.560, 0.145),
        "level_high": (2.041, 0.110, 2.024, 0.110),
        "level_other": (-0.041, 0.378, -0.048, 0.378),
        "white": (-0.625, 0.072, -0.608, 0.073),
        "white_squared": (0.177, 0.070, 0.186, 0.070),
        "deprivation": (0.195, 0.047, 0.193, 0.047),
        "deprivation_squared": (-0.073, 0.029, -0.071, 0.029),
    },
    orient="index",
).set_axis(
    pd.MultiIndex.from_product([("spatial", "spacetime"), ("estimate", "se")]), axis="columns"
)
