"""Whether an arm's effect clearly differs between its stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pt_bridge.analysis.tables import first_fits
from pt_bridge.endpoints.stages import Fit, arm_warning
from pt_bridge.errors import HeterogeneityWarning, PtBridgeWarning
from pt_bridge.estimators.heterogeneity import FEWEST, welch
from pt_bridge.report.blocks import p_values

CLEAR = 0.01


def heterogeneity_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = []
    for fit in first_fits(fits).values():
        effects, counts = fit.stages.effects, fit.stages.with_outcome()
        used = (
            (np.minimum(*counts) >= FEWEST)
            & np.isfinite([effects.effect, effects.variance]).all(axis=0)
            & (effects.variance > 0)
        )
        if used.sum() > 1:
            shares = (part[used] / effects.variance[used] for part in (effects.control_part, effects.treatment_part))
            own = (
                np.minimum(df, n - 1)[used]
                for df, n in zip((effects.df_control, effects.df_treatment), counts, strict=True)
            )
            noise = np.sum([share**2 / df for share, df in zip(shares, own, strict=True)], axis=0)
            test = welch(effects.effect[used], effects.variance[used], 1 / noise)
            rows.append((fit.treatment, int(used.sum()), *vars(test).values(), test.p_value < CLEAR))
    return pd.DataFrame(rows, columns=["treatment", "n_stages", "statistic", "df", "df_error", "p_value", "flagged"])


def heterogeneity_warning(table: pd.DataFrame, strata: bool) -> list[PtBridgeWarning]:
    what = "stages or strata" if strata else "stages"
    clear = table[table["flagged"].astype(bool)]
    details = [
        (arm, f"Clear evidence that the effect differs between the {what}: p = {p}")
        for arm, p in zip(clear["treatment"], p_values(clear["p_value"]), strict=True)
    ]
    remedy = "The estimate is an average that depends on the weights, so report their effects beside it."
    return arm_warning(HeterogeneityWarning, details, f"The effect clearly differs between the {what}", remedy)
