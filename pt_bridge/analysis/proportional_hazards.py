"""The test of proportional hazards beside each Cox model. It changes no result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd
from scipy import special

from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.stages import Fit


def proportional_hazards_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = []
    for fit in fits:
        models = [one for method, one in fit.estimates.items() if fit.computed_by.get(method, method) == "stratified"]
        if models:
            statistic = fit.stages.trend_statistic(float(models[0].estimate))
            rows += [(fit.treatment, statistic, 1, float(special.chdtrc(1, statistic)))] * math.isfinite(statistic)
    return tabled("proportional_hazards", rows)
