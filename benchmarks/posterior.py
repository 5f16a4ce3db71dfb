"""The normal posterior against an exact one by quadrature, and how often a difference goes without a warning.

Both have the same prior on the effect. The exact one gives each stage's risk over both arms Jeffreys's prior, takes
Cox's partial likelihood for times, and gives each arm's variance Jeffreys's prior for means. "Off" means by more
than 0.01, in the probability or in what the 95% credible interval holds. "By the rule" is the check that an analysis
with covariates or imputations gets, applied here where the truth is known. With two stages, a difference or
a risk ratio also differs because the likelihood weights the stages in another way than the method does.

    python benchmarks/posterior.py [TRIALS]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pt_bridge.analysis.fit import fit_arm
from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.posterior import by_quadrature
from pt_bridge.endpoints.likelihoods import likely_shapes
from pt_bridge.endpoints.registry import endpoint_of
from pt_bridge.estimators.exact_posterior import LogLikelihood, partial_likelihood, table_likelihood
from pt_bridge.trial.load import load_trial

COMMON = {"outcome": "y", "arm": "arm", "control": "P", "stage": "stage", "posterior": True}
# The stages, the controls and the treated in each, and the controls' risk.
DESIGNS = [(1, 1500, 1500, 0.3), (1, 300, 150, 0.3), (1, 600, 300, 0.03), (2, 750, 750, 0.3), (2, 300, 150, 0.03)]
PRIORS = {"rd": 0.05, "rr": 0.5, "or": 0.5, "hr": 0.5, "mean": 0.5}


def trial(count: int, n_c: int, n_t: int, risk: float, measure: str, rng: np.random.Generator) -> pd.DataFrame:
    """The effect is 1.5 SEs, so that the probabilities are those that decide."""
    treated, stage = np.tile(np.repeat([0, 1], [n_c, n_t]), count), np.repeat(np.arange(count), n_c + n_t)
    reach = 1.5 * np.sqrt((1 / n_c + 1 / n_t) / count)
    data = pd.DataFrame({"arm": np.where(treated, "T", "P"), "stage": stage})
    if measure == "mean":
        return data.assign(y=rng.normal(stage + reach * treated, 1 + treated))
    chance = risk * (1 + 0.2 * stage) * np.exp(-reach * np.sqrt((1 - risk) / risk) * treated)
    time = rng.exponential(-1 / np.log1p(-chance))
    return data.assign(y=np.minimum(time, 1) if measure == "hr" else (time < 1) * 1, event=(time < 1) * 1)


def exact(stages: Any, measure: str) -> LogLikelihood:
    if measure == "hr":
        return partial_likelihood(stages.patients, "efron")
    if measure != "mean":
        return table_likelihood(stages.tables, measure)

    def behrens_fisher(effects: np.ndarray) -> np.ndarray:
        own = stages.effects
        control = stats.t.ppf((np.arange(200) + 0.5) / 200, own.df_control) * np.sqrt(own.control_part)
        gap = (effects[:, np.newaxis] - own.effect + control) / np.sqrt(own.treatment_part)
        return np.log(stats.t.pdf(gap, own.df_treatment).mean(axis=1))

    return behrens_fisher


def compared(design: tuple[int, int, int, float], measure: str, method: str, count: int) -> Iterator[tuple[Any, ...]]:
    """For each trial: the error in the probability, whether it is off, and whether the rule says so."""
    own: dict[str, Any] = {"endpoint": "binary", "event": 1, "measure": measure}
    own = {"hr": {"endpoint": "survival", "status": "event", "event": 1}, "mean": {}}.get(measure, own)
    rng, options = np.random.default_rng(1), COMMON | own | {"method": method, "alternative": "less"}
    for index in range(count):
        settings = make_settings(options | {"prior_sd": PRIORS[measure] if index % 2 else None})
        endpoint = endpoint_of(settings)
        loaded = load_trial(trial(*design, measure, rng), settings, endpoint.read)
        for fit in fit_arm(loaded, loaded.arm.names.index("T"), endpoint)[0]:
            figures = by_quadrature(fit, method, exact(fit.stages, measure), settings)
            by_rule = any(by_quadrature(fit, method, one, settings).is_off for one in likely_shapes(fit, method))
            yield abs(figures.reported - figures.probability), figures.is_off, by_rule


def main(count: int) -> None:
    methods = [(measure, one) for measure in ("rd", "rr", "or") for one in ("scas", "mh")] + [("hr", "stratified")]
    cases = [(design, *one) for design in DESIGNS for one in methods]
    cases += [((1, 2 * n, n, 0.0), "mean", "moderated") for n in (200, 20, 8)]
    print("Half of the trials have a flat prior. The last three columns are per cent of trials.")
    print(f"{'':36}  median  largest  off  missed by the rule  its false alarms")
    for design, measure, method in cases:
        name = "{} × {}/{}".format(*design) + f", {design[3]:.0%}" * bool(design[3])
        error, off, by_rule = map(np.array, zip(*compared(design, measure, method, count), strict=True))
        print(
            f"{name:20}{measure:5}{method:11}  {np.nanmedian(error):.4f}   {np.nanmax(error):.4f}"
            f"{100 * off.mean():5.0f}{100 * (off & ~by_rule).mean():20.0f}{100 * (by_rule & ~off).mean():18.0f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
