"""The warnings of an analysis of slopes that come from its fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pt_bridge.endpoints.slopes.stages import SlopeStages
from pt_bridge.endpoints.stages import Fit, by_arm
from pt_bridge.errors import BiasWarning, PtBridgeWarning, SmallCellWarning
from pt_bridge.estimators.slopes_misfit import Misfit

PLAIN = 0.001  # the p-value below which a misfit is plain
BEND = 0.1  # of the larger change over the follow-up, or of the error's SD; the slope then changes by 80% of its mean
ERROR_RATIOS = 0.8, 1.1  # between which an SE is near enough
MOST_TERMS = 0.1  # for each subject, past which maximum likelihood's variances are too small
FIRM = 5  # SEs from 0, short of which a slope's log is far from normal


def plain_bend(misfit: Misfit) -> float:
    """In the fit's units. Like the next two, it is 0 unless it is to be warned of."""
    fit = misfit.fit
    size = max((size for size, p in misfit.bends() if p < PLAIN), default=0)
    return size * (size > BEND * max(np.abs(fit.slopes).max() * np.ptp(fit.courses.time), fit.sd.max()))


def plain_head_start(misfit: Misfit) -> float:
    size, p = misfit.head_start()
    return size if p < PLAIN and abs(size) > BEND * misfit.fit.sd.max() else 0


def wrong_error(misfit: Misfit) -> float:
    ratio = 1 if misfit.fit.courses.by_arm else misfit.error_ratio()
    return 0 if ERROR_RATIOS[0] < ratio < ERROR_RATIOS[1] else ratio


def _curved(stages: SlopeStages, misfit: Misfit) -> str:
    return f"a bend of {size * stages.spread:.2g} from the straight line" if (size := plain_bend(misfit)) else ""


def _apart(stages: SlopeStages, misfit: Misfit) -> str:
    return f"{size * stages.spread:.2g}" if (size := plain_head_start(misfit)) else ""


def _unequal(_: SlopeStages, misfit: Misfit) -> str:
    return f"the SE would be about {ratio:.2f} times as large" if (ratio := wrong_error(misfit)) else ""


def _many_terms(stages: SlopeStages, _: Misfit) -> str:
    subjects = int(stages.courses.followed.sum())
    terms = stages.courses.slope_terms
    return f"{terms:,} for {subjects:,} subjects" if stages.settings.below and terms > MOST_TERMS * subjects else ""


def _weak_ratio(stages: SlopeStages, _: Misfit) -> str:
    least = min(abs(one.estimate) / one.se for one in stages.arm_figures()) if stages.settings.ratio else FIRM
    return f"{least:.1f} SEs from 0" if least < FIRM else ""


_WARNINGS: tuple[tuple[type[PtBridgeWarning], Callable[[SlopeStages, Misfit], str], str, str, str], ...] = (
    (
        BiasWarning, _curved, "Curved course",
        "The course is plainly curved, so the slope depends on when the outcomes were measured",
        "See its picture, and compare the arms with --visit.",
    ),
    (
        BiasWarning, _apart, "Treated less controls at time 0",
        "The arms' lines plainly differ at time 0, where the model joins them, which biases the slopes",
        "Check that 0 is randomisation. If the effect is a step, use --visit.",
    ),
    (
        BiasWarning, _unequal, "With variances by arm",
        "The arms differ in size and seem to differ in variance, so a common variance gives a wrong SE",
        "Use --covariance=by-arm.",
    ),
    (
        SmallCellWarning, _many_terms, "Terms in the slope",
        "With so few subjects for the units and covariates, the SE under --below is too small",
        "Use fewer strata or covariates.",
    ),
    (
        BiasWarning, _weak_ratio, "The less certain slope",
        "A slope is not far from 0, so the ratio's test and interval are rough",
        "Without --measure=ratio, the test is of the difference.",
    ),
)  # fmt: skip


def misfit_warnings(fits: Sequence[Fit]) -> Iterator[PtBridgeWarning]:
    found = {id(fit): (fit.stages, Misfit(fit.stages.fit)) for fit in fits if isinstance(fit.stages, SlopeStages)}
    for kind, detail, topic, problem, remedy in _WARNINGS:
        yield from by_arm(kind, fits, topic, lambda fit: detail(*found[id(fit)]), problem, remedy)  # noqa: B023
