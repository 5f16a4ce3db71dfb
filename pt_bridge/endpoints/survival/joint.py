"""Cox's model, or Fine and Gray's, for all arms at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from pt_bridge.endpoints.joint import JointFit, likelihood_ratio_test
from pt_bridge.endpoints.stages import normal_estimate
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.estimators.cox import CoxFit, fit_cox
from pt_bridge.estimators.nuisance import Covariate
from pt_bridge.estimators.risk_sets import EVENT, FollowUp
from pt_bridge.trial.all_arms import ModelPatients
from pt_bridge.trial.outcomes import Outcomes


def joint_cox(patients: ModelPatients, outcomes: Outcomes, settings: SurvivalSettings) -> tuple[JointFit, CoxFit]:
    assert outcomes.event is not None
    status, covariates = outcomes.event[patients.rows], [one.take(patients.rows) for one in outcomes.covariates]
    follow_up, order = FollowUp.sorting(patients.unit, outcomes.value[patients.rows], status, patients.group == 1)

    def fitted(terms: Sequence[Covariate], with_arm: bool = False) -> CoxFit:
        in_order, robust = [one.take(order) for one in terms], settings.variance == "robust"
        return fit_cox(follow_up, in_order, settings.ties, bool(settings.competing), with_arm, robust)

    fit = fitted([*covariates, *patients.other_arms()], with_arm=True)
    interaction = partial(likelihood_ratio_test, patients, covariates, lambda terms: fitted(terms).log_likelihood)
    return JointFit(patients, covariates, normal_estimate(fit.effect, fit.variance), interaction, status == EVENT), fit
