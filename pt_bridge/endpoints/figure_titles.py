"""The words for each quantity in the table `arms`. A title's brackets name the spread that is shown with it."""

TITLES = {
    "risk": "Risk, %",
    "median": "Median time",
    "survival": "Free of the event{at}, %",
    "incidence": "Cumulative incidence{at}, %",
    "rmst": "Restricted mean time up to {time} (SE)",
    "slope": "Slope (SE)",
    "mean": "Mean{at} (SD)",
    "ls_mean": "LS mean{at} (SE)",
}
OF_LOGS = {"mean": "Geometric mean{at} (SD of logs)", "ls_mean": "Geometric LS mean{at} (SE of logs)"}
SHARES = ("risk", "survival", "incidence")  # shown in per cent
