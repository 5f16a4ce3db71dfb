"""`moderated`, `stratified`, `logrank`, the score test and each unit's hazard ratio, from statsmodels.

`rows` has `y`, `treated`, `unit`, perhaps `event`, and the covariates `x0`, `x1`, ...
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.estimators.cells import Array

MAX_WORK = 10**10  # rows × columns², which a dense fit costs in each iteration
MAX_ORDINAL_WORK = 2 * 10**7  # the same, where the Hessian is numerical
Figures = tuple[float, float, float]  # estimate, SE, df


class NoCounterpartError(Exception):
    """statsmodels has nothing to compare with."""


def moderated(rows: pd.DataFrame) -> Figures:
    """statsmodels gives the cells and the weighted mean. The formulas between them are written out again."""
    from statsmodels.stats.weightstats import DescrStatsW

    cells = [DescrStatsW(y.to_numpy()) for _, y in rows.groupby(["unit", "treated"])["y"]]
    n, mean, squares = np.array([(cell.nobs, cell.mean, cell.sumsquares) for cell in cells]).T.reshape(3, -1, 2)
    f = n - 1
    variance, pooled, own_df = squares / np.maximum(f, 1), squares.sum(axis=0) / f.sum(axis=0), f.sum(axis=1)
    relative = np.where(pooled > 1e-26 * pooled.max(), variance / pooled, 1)
    scale = np.maximum((f * relative).sum(axis=1) / np.maximum(own_df, 1), 0.001)
    w = scale ** (-own_df / (own_df + 20)) / (pooled / n).sum(axis=1)
    w /= w.sum()
    terms = variance * (w[:, np.newaxis] ** 2 / n + f / f.sum(axis=0) * (w**2 @ (n == 1)))
    noise = 4 * w**2 * (1 - w) @ ((variance * relative / n).sum(axis=1) / (scale * (own_df + 20)))
    estimate = DescrStatsW(mean[:, 1] - mean[:, 0], weights=w).mean
    return estimate, (terms.sum() + noise) ** 0.5, terms.sum() ** 2 / (terms**2 / np.maximum(f, 1)).sum()


def two_by_two(rows: pd.DataFrame) -> Array:
    """By arm, outcome and unit, with the treated and the events first."""
    tables = np.zeros((2, 2, rows["unit"].nunique()))
    np.add.at(tables, (1 - rows["treated"].astype(int), 1 - rows["y"].astype(int), pd.factorize(rows["unit"])[0]), 1)
    return tables


def score_figures(rows: pd.DataFrame, measure: str, skew: bool) -> dict[str, Any]:
    """The statistic is the root of Cochran, Mantel and Haenszel's. The correction for skewness is written out again."""
    from statsmodels.stats.contingency_tables import StratifiedTable
    from statsmodels.stats.weightstats import DescrStatsW

    pooled = StratifiedTable(tables := two_by_two(rows))
    (n_t, n_c), n, risks = tables.sum(axis=1), tables.sum(axis=(0, 1)), tables[:, 0] / tables.sum(axis=1)
    difference = DescrStatsW(risks[0] - risks[1], weights=n_t * n_c / n).mean
    z, p = np.sign(difference) * pooled.test_null_odds().statistic ** 0.5, tables[:, 0].sum(axis=0) / n
    spread = n_t * n_c * p * (1 - p)
    gamma = skew * np.sum(spread * (1 - 2 * p) * (n_c - n_t) / n**2) / 6 / np.sum(spread / (n - 1)) ** 1.5
    estimate = {"rd": {"estimate": difference}, "rr": {"estimate": pooled.riskratio_pooled}}.get(measure, {})
    return estimate | {"statistic": (z + gamma) / (0.5 + max(0.25 + gamma * (z + gamma), 0) ** 0.5)}


def least_squares(rows: pd.DataFrame, variance: str) -> Figures:
    from statsmodels.regression.linear_model import OLS

    while not (shared := _groups(rows).apply(lambda group: group.duplicated(keep=False)).all(axis=1)).all():
        rows = rows[shared]  # a patient alone in a category has no residual
    model = OLS(rows["y"].to_numpy(), _design(rows)).fit(cov_type=variance)
    if variance == "HC2":
        require_residuals(model)
    return model.params[0], model.bse[0], model.df_resid


def require_residuals(model: Any) -> None:
    if (model.model.exog * model.model.pinv_wexog.T).sum(axis=1).max() > 1 - 1e-8:
        raise NoCounterpartError("statsmodels' HC2 is undefined where a patient is fitted exactly.")


def logistic(rows: pd.DataFrame, variance: str = "nonrobust") -> Figures:
    from statsmodels.discrete.discrete_model import Logit

    rows = _unseparated(rows)
    model = Logit(rows["y"].to_numpy(), _design(rows)).fit(tol=1e-11, maxiter=50, disp=False, cov_type=variance)
    if not model.mle_retvals["converged"]:
        raise NoCounterpartError("statsmodels' Logit did not converge.")
    return model.params[0], model.bse[0], np.inf


def proportional_odds(rows: pd.DataFrame) -> Figures:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rows = _unseparated(rows)
    grades, y = np.unique(rows["y"], return_inverse=True)
    if len(grades) == 2:
        return logistic(rows.assign(y=y))
    design = _design(rows)[:, :-1]  # the cut points hold the last unit's intercept
    if len(rows) * (design.shape[1] + len(grades)) ** 2 > MAX_ORDINAL_WORK:
        raise NoCounterpartError("statsmodels' OrderedModel would be too slow with so many rows and columns.")
    model = OrderedModel(y, design, distr="logit")
    params = model.fit(method="bfgs", maxiter=500, disp=False, skip_hessian=True).params
    covariance, step = np.linalg.inv(-_hessian(model, params)), params
    for _ in range(6):
        params = params + (step := covariance @ model.score(params))
    if not np.abs(step).max() < 1e-7:
        raise NoCounterpartError("statsmodels' OrderedModel did not converge.")
    return params[0], np.linalg.inv(-_hessian(model, params))[0, 0] ** 0.5, np.inf


def _hessian(model: Any, params: Array) -> Array:
    """Extrapolated from two steps, since the model's own is good to about 1e-5 only."""
    from statsmodels.tools.numdiff import approx_hess3

    fine, coarse = (approx_hess3(params, model.loglike, np.full(len(params), step)) for step in (0.004, 0.008))
    return (4 * fine - coarse) / 3


def cox(rows: pd.DataFrame, ties: str) -> Figures:
    from statsmodels.duration.hazard_regression import PHReg

    for name in _groups(rows):
        rows = rows[rows.groupby(name)["event"].transform("any")]
    rows = rows[rows["y"] >= rows["y"].where(rows["event"] == 1).groupby(rows["unit"]).transform("min")]
    time, event, unit = (rows[name].to_numpy() for name in ("y", "event", "unit"))
    # Only the order of the times matters, and PHReg leaves out of a risk set those who enter at its time, here 0.
    model = PHReg(np.unique(time, return_inverse=True)[1] + 1.0, _slopes(rows), event, strata=unit, ties=ties)
    fit = model.fit(tol=1e-10, maxiter=30)
    if not np.abs(fit.cov_params() @ model.score(fit.params)).max() < 1e-10:
        raise NoCounterpartError("statsmodels' PHReg did not converge.")
    return fit.params[0], fit.bse[0], np.inf


def logrank(rows: pd.DataFrame) -> Figures:
    """survdiff gives (O − E)²/V, and O − E is the score of Breslow's likelihood at 0."""
    from statsmodels.duration.hazard_regression import PHReg
    from statsmodels.duration.survfunc import survdiff

    rows = rows[rows.groupby("unit")["event"].transform("any")]
    time, event, treated, unit = (rows[name].to_numpy() for name in ("y", "event", "treated", "unit"))
    time = np.unique(time, return_inverse=True)[1] + 1.0
    chi_square, _ = survdiff(time, event, treated, strata=unit)
    (excess,) = PHReg(time, treated[:, np.newaxis], event, strata=unit, ties="breslow").score(np.zeros(1))
    if abs(excess) < 1e-5:
        raise NoCounterpartError("survdiff does not show the variance where O = E.")
    return chi_square / excess, chi_square**0.5 / abs(excess), np.inf


def _groups(rows: pd.DataFrame) -> pd.DataFrame:
    """The unit, and each covariate that has categories."""
    return rows[["unit", *rows.filter(regex=r"^x\d").select_dtypes(exclude="number")]]


def _unseparated(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the groups that are wholly in the lowest or the highest category, whose coefficient is infinite."""
    before = rows
    for name in _groups(rows):
        y = rows.groupby(name)["y"]
        rows = rows[(y.transform("max") > rows["y"].min()) & (y.transform("min") < rows["y"].max())]
    return rows if len(rows) == len(before) else _unseparated(rows)


def _slopes(rows: pd.DataFrame) -> Array:
    """The arm, and a basis of the covariates that has full rank within the units."""
    columns = pd.get_dummies(rows[["treated", *rows.filter(regex=r"^x\d")]], dtype=float)
    columns = columns - columns.groupby(rows["unit"]).transform("first")
    within = (columns - columns.groupby(rows["unit"]).transform("mean")).to_numpy()
    arm, others = within[:, 0], within[:, 1:][:, within[:, 1:].any(axis=0)]
    basis, sizes, _ = np.linalg.svd(others / np.linalg.norm(others, axis=0), full_matrices=False)
    return np.column_stack([arm, basis[:, sizes > 1e-7] * len(rows) ** 0.5])


def _design(rows: pd.DataFrame) -> Array:
    slopes = _slopes(rows)
    if len(rows) * (slopes.shape[1] + rows["unit"].nunique()) ** 2 > MAX_WORK:
        raise NoCounterpartError("The design matrix would be too large.")
    return np.column_stack([slopes, pd.get_dummies(rows["unit"], dtype=float)])
