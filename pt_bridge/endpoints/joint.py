"""What one model for all arms gives for one of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pt_bridge.estimators.arm_figures import ArmFigure
from pt_bridge.estimators.cells import Array, Estimate, NotEstimableError
from pt_bridge.estimators.least_squares import ArmTerms, Interaction, added_terms
from pt_bridge.estimators.nuisance import Covariate, Nuisance
from pt_bridge.trial.all_arms import ModelPatients


@dataclass(frozen=True)
class JointFit:
    """`interaction` tests arm × stage. `events` marks the patients who had one, if the outcome has events.

    `variances` are in proportion to those of the patients' outcomes. `ls_means` gives both arms' figures.
    """

    patients: ModelPatients
    covariates: Sequence[Covariate]
    estimate: Estimate
    interaction: Callable[[], Interaction]
    events: Array | None = None
    variances: Array | float = 1.0
    ls_means: Callable[[], Sequence[ArmFigure]] = field(default=list)

    @property
    def in_platform(self) -> bool:
        """Whether it rests on all arms drifting alike."""
        return bool(np.ptp(self.patients.stage)) or not self.patients.concurrent.all()

    def counts(self) -> dict[str, int]:
        arms = {"treatment": self.patients.group == 1, "control": self.patients.group == 0}
        kinds = {"n": True} if self.events is None else {"n": True, "events": self.events}
        return {f"{kind}_{arm}": int((own & had).sum()) for kind, had in kinds.items() for arm, own in arms.items()}

    def loadings(self) -> Array:
        """For Dunnett: each patient's part in the estimate, as least squares has it, with squares that sum to 1."""
        terms = ArmTerms(Nuisance(self.patients.unit, self.covariates), self.patients.group)
        parts = terms.weights[:, 0] * np.sqrt(self.variances)
        return parts / np.linalg.norm(parts)


def likelihood_ratio_test(
    patients: ModelPatients, covariates: Sequence[Covariate], maximum: Callable[[Sequence[Covariate]], float]
) -> Interaction:
    """Of arm × stage. `maximum` gives the log-likelihood of a model with these terms."""
    terms = [*covariates, *patients.arm_by_stage()]
    if not (df := added_terms(patients.unit, terms)[1].shape[1]):
        return Interaction()
    try:
        statistic = max(2 * (maximum(terms) - maximum(terms[:-1])), 0.0)
    except NotEstimableError:
        return Interaction()
    return Interaction(statistic, df, float(special.chdtrc(df, statistic)))
