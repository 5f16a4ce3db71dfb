"""Each comparison's two arms, with their own figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.fit import first_fits
from pt_bridge.analysis.tables import tabled
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit, Stages
from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.names import JOINT
from pt_bridge.trial.load import Trial


def arms_table(trial: Trial, fits: Sequence[Fit], settings: Settings) -> pd.DataFrame:
    control, rows = trial.arm.names[trial.control], []
    for arm, fit in first_fits(fits).items():
        with np.errstate(all="ignore"):
            figures = [*fit.stages.arm_figures(), *_ls_means([one for one in fits if one.treatment == arm], settings)]
        figures = [one.from_logs() if settings.logged else one for one in figures]
        figures.sort(key=lambda one: not one.treated)
        named = ({"treatment": arm, "arm": arm if one.treated else control} for one in figures)
        rows += [names | _with_counts(one, fit.stages) for names, one in zip(named, figures, strict=True)]
    return tabled("arms", rows)


def _ls_means(fits: Sequence[Fit], settings: Settings) -> Sequence[ArmFigure]:
    """Those of joint if it is the first method, and else of stratified's model."""
    joint = next((fit.joint for fit in fits if fit.joint and settings.methods()[0] == JOINT), None)
    fit = next((fit for fit in fits if "stratified" in fit.estimates), fits[0])
    return joint.ls_means() if joint else fit.stages.ls_means()


def _with_counts(figure: ArmFigure, stages: Stages) -> dict[str, Any]:
    sizes, events = (stages.effects.n_control, stages.effects.n_treatment), stages.pair("events")
    whole = {
        "n": int(sizes[figure.treated].sum()),
        "events": np.nan if events is None else int(events[int(figure.treated)].sum()),
    }
    return whole | {name: one for name, one in vars(figure).items() if one is not None}
