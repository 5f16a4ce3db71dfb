"""The selected patient rows, fitted with statsmodels. No estimator code is shared with `estimators`.

The rows are the ones that we selected, so only the R program can catch a wrong selection.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.analysis.subgroups import subgroup_endpoint
from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.stages import Fit
from pt_bridge.estimators.names import JOINT, KEEP_SMALL_UNITS, REGRESSIONS, SCORE
from pt_bridge.results.checks import Check, not_run, same
from pt_bridge.trial.outcomes import Outcomes
from pt_bridge.validation.coverage import row_keys
from pt_bridge.validation.statsmodels import models
from pt_bridge.validation.statsmodels.imputations import pooled
from pt_bridge.validation.statsmodels.models import Figures, NoCounterpartError
from pt_bridge.validation.tolerances import every_option, match, too_many_patients

NAME = "statsmodels"
MAX_DESIGN_CELLS = 200_000_000
_NO_SCORE_INTERVAL = "statsmodels has the stratified score test only at no effect. The R program checks this."


def statsmodels_checks(fitted: FittedTrial) -> Iterator[Check]:
    settings = fitted.settings
    ours = {(row["treatment"], row["method"]): row for row in fitted.result.to_frame().to_dict("records")}
    if isinstance(settings, RepeatedSettings):
        yield not_run(
            NAME, "", "all", "statsmodels has no model with an unstructured covariance. The R program checks this."
        )
        return
    if settings.repeats:
        yield not_run(NAME, "", "all", "Slopes are not fitted by statsmodels. The R program checks them.")
        return
    if why := too_many_patients(fitted):
        yield not_run(NAME, "", "all", why)
        return
    if fitted.imputations:
        yield from _pooled_checks(fitted, ours)
        return
    for fit in fitted.fits:
        rows, stages = _patient_rows(fitted, fit), list[tuple[float, float]]()
        for method in fit.estimates:
            key = f"{fit.treatment}, {method}"
            if (fit.treatment, method) not in ours:
                yield same(NAME, key, "row", "absent", "present")
                continue
            if method in SCORE:
                yield from _score_checks(key, ours[fit.treatment, method], rows, settings)
                continue
            try:
                own = _all_arms(fitted, fit) if method == JOINT else rows
                figures = _reference(own, fit.computed_by.get(method, method), fit, settings, stages)
            except NoCounterpartError as reason:
                yield not_run(NAME, key, "all", f"{reason} The R program checks this.")
                continue
            yield from _checks(key, ours[fit.treatment, method], _test(*figures, settings), settings)
        if every_option(settings).known_sd_control is None and "wls" in fit.estimates:
            yield not_run(NAME, f"{fit.treatment}, wls_oracle", "all", "No known SDs were given.")
    yield from _subgroup_checks(fitted)


def _pooled_checks(fitted: FittedTrial, ours: dict[tuple[str, str], dict[str, Any]]) -> Iterator[Check]:
    settings = fitted.settings
    for (arm, method), row in ours.items():
        key, figures = f"{arm}, {method}", []
        if method in SCORE or (settings.small_sample and method in ("stratified", JOINT)):
            yield not_run(NAME, key, "all", "statsmodels lacks this method's SE or df. The R program checks this.")
            continue
        try:
            for one in fitted.imputations:
                fit = next(fit for fit in one.fits if fit.treatment == arm and method in fit.estimates)
                rows = _all_arms(one, fit) if method == JOINT else _patient_rows(one, fit)
                figures.append(_reference(rows, fit.computed_by.get(method, method), fit, settings, []))
        except NoCounterpartError as reason:
            yield not_run(NAME, key, "all", f"{reason} The R program checks this.")
            continue
        theirs = _test(*pooled(figures), settings)
        yield from _checks(key, row, theirs, settings)
    if settings.subgroup:
        yield not_run(NAME, "", "subgroups", "Pooled subgroups are checked by the R program.")


def _subgroup_checks(fitted: FittedTrial) -> Iterator[Check]:
    settings = subgroup_endpoint(fitted.endpoint).settings
    groups = {(group.treatment, group.column, group.level): group for group in fitted.groups}
    table = fitted.result.subgroups.to_dict("records")
    for key, ours in zip(row_keys("subgroups", table), table, strict=True):
        method = ours["method"]
        if (group := groups.get((ours["treatment"], ours["column"], ours["level"]))) is None:
            yield same(NAME, key, "row", "present", "absent")
            continue
        if (fit := group.fit_by(method)) is None:
            continue
        if method in SCORE:
            yield not_run(NAME, key, "all", _NO_SCORE_INTERVAL)
            continue
        try:
            rows = _all_arms(fitted, fit) if method == JOINT else _patient_rows(fitted, fit)
            estimate, se, _ = _reference(rows, fit.computed_by.get(method, method), fit, settings, [])
        except NoCounterpartError as reason:
            yield not_run(NAME, key, "all", f"{reason} The R program checks this.")
            continue
        theirs = {"estimate": np.exp(estimate) if _null(settings)[1] else estimate, "se": se}
        yield from match(NAME, key, ours | {"statistic": 0}, theirs, numerical=settings.endpoint == "ordinal")


def _score_checks(key: str, ours: dict[str, Any], rows: pd.DataFrame, settings: Settings) -> Iterator[Check]:
    """Mantel and Haenszel's estimate of a difference or a risk ratio, and the test of no effect."""
    with np.errstate(all="ignore"):
        theirs = models.score_figures(rows, every_option(settings).measure, ours["method"] == "scas")
    if _null(settings)[0] != 0 or not np.isfinite(theirs["statistic"]):
        del theirs["statistic"]
    else:
        p = _test(theirs["statistic"], 1.0, np.inf, settings)["p_value"]
        theirs |= {"p_value": p, "reject": p <= settings.alpha} if settings.adjust == "none" else {"p_unadjusted": p}
    yield from match(NAME, key, ours, theirs)
    yield not_run(NAME, key, "se, interval", _NO_SCORE_INTERVAL)


def _checks(key: str, ours: dict[str, Any], theirs: dict[str, Any], settings: Settings) -> Iterator[Check]:
    if settings.inference == "permutation":
        theirs = {name: theirs[name] for name in ("estimate", "se", "statistic")}
        yield not_run(NAME, key, "p_value, interval", "The permutation test is checked by the R program.")
    elif settings.small_sample and ours["method"] in ("stratified", JOINT):
        theirs = {name: theirs[name] for name in ("estimate", "se", "statistic")}
        yield not_run(NAME, key, "df, p_value, interval", "Welch's df for a model is checked by the R program.")
    elif settings.adjust != "none":
        unadjusted = {"p_unadjusted": theirs["p_value"]}
        theirs = {name: theirs[name] for name in ("estimate", "se", "statistic", "df")} | unadjusted
        yield not_run(NAME, key, "p_value, interval", "Multiplicity adjustment is checked by the R program.")
    if settings.check_level:
        yield not_run(NAME, key, "simulated_level", "The simulated level is checked by the R program.")
    yield from match(NAME, key, ours, theirs, numerical=settings.endpoint == "ordinal")


def _reference(
    rows: pd.DataFrame, method: str, fit: Fit, settings: Settings, stages: list[tuple[float, float]]
) -> Figures:
    """`stages` keeps the effect and SE of each stage for the next method that weights them."""
    import statsmodels.tools.sm_exceptions  # noqa: F401  (its import turns its warnings on)

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if method in KEEP_SMALL_UNITS:
                return _model(rows, method, settings)
            return _estimate(rows, method, fit, settings, stages)
    except NoCounterpartError:
        raise
    except Exception as error:  # statsmodels fails in many ways on thin data, and none says that we are wrong
        raise NoCounterpartError(f"statsmodels stopped with {type(error).__name__}: {error}.") from error


def _patient_rows(fitted: FittedTrial, fit: Fit) -> pd.DataFrame:
    comparison = fit.stages.comparison
    placed = {
        "treated": comparison.treated * 1.0,
        "unit": comparison.unit,
        "stage": fit.stages.of_unit[comparison.unit],
    }
    return _with_outcomes(pd.DataFrame(placed), fitted, comparison.rows)


def _all_arms(fitted: FittedTrial, fit: Fit) -> pd.DataFrame:
    """The other arms are one more covariate."""
    assert fit.joint is not None
    patients = fit.joint.patients
    rows = _with_outcomes(
        pd.DataFrame({"treated": patients.group == 1, "unit": patients.unit}) * 1, fitted, patients.rows
    )
    return rows.assign(x999=np.where(patients.group > 1, patients.group, 0).astype(str))


def _with_outcomes(rows: pd.DataFrame, fitted: FittedTrial, own: np.ndarray) -> pd.DataFrame:
    outcomes = fitted.trial.outcomes
    y = outcomes.value[own]
    rows["y"] = y - np.median(y) if fitted.settings.endpoint == "continuous" else y
    if outcomes.size is not None:
        return _from_summaries(rows, outcomes, own, fitted.settings.endpoint == "binary")
    if outcomes.event is not None:
        rows["event"] = outcomes.event[own]
    for index, covariate in enumerate(outcomes.covariates):
        values = covariate.values[own]
        rows[f"x{index}"] = values.astype(str) if covariate.categorical else values - np.median(values)
    return rows


def _from_summaries(cells: pd.DataFrame, outcomes: Outcomes, own: np.ndarray, counts: bool) -> pd.DataFrame:
    """Patients who have exactly each cell's mean and SD, or its events."""
    n = outcomes.sizes(own).astype(int)
    cell = np.repeat(np.arange(len(n)), n)
    rows, place = cells.iloc[cell].reset_index(drop=True), np.arange(len(cell)) - (np.cumsum(n) - n)[cell]
    if counts:
        return rows.assign(y=(place < np.round(rows["y"] * n[cell])).astype(float))
    assert outcomes.squares is not None
    step = np.sqrt(outcomes.squares[own] * 12 / np.maximum(n**3.0 - n, 1))
    return rows.assign(y=rows["y"] + step[cell] * (place - (n[cell] - 1) / 2))


def _model(rows: pd.DataFrame, method: str, settings: Settings) -> Figures:
    options = every_option(settings)
    if method not in ("stratified", JOINT):
        return {"moderated": models.moderated, "logrank": models.logrank}[method](rows)
    if options.competing:
        raise NoCounterpartError("statsmodels has no model of Fine and Gray.")
    if settings.endpoint == "continuous":
        return models.least_squares(rows, "nonrobust" if options.variance == "model" else "HC2")
    if options.variance == "robust" and settings.endpoint != "binary":
        raise NoCounterpartError("statsmodels has no such sandwich for this model.")
    if options.measure == "rmst":
        raise NoCounterpartError("statsmodels has no restricted mean.")
    if settings.endpoint == "survival":
        return models.cox(rows, options.ties)
    if settings.endpoint == "binary" and options.measure != "or":
        raise NoCounterpartError("statsmodels does not standardise risks with our variance.")
    if settings.endpoint == "binary":
        return models.logistic(rows, "HC0" if options.variance == "robust" else "nonrobust")
    return models.proportional_odds(rows)


def _estimate(
    rows: pd.DataFrame, method: str, fit: Fit, settings: Settings, stages: list[tuple[float, float]]
) -> Figures:
    from statsmodels.stats.meta_analysis import combine_effects

    def effect_of(part: pd.DataFrame) -> tuple[float, float]:
        if settings.endpoint == "survival":
            return models.cox(part, every_option(settings).ties)[:2]
        return _difference(part) if settings.endpoint == "continuous" else _binary(part, method, settings)

    if method in REGRESSIONS:
        return _regression(rows, method, fit)
    if settings.small_sample:
        raise NoCounterpartError("statsmodels has no small-sample test for weighted stages.")
    if method in ("direct", "mh"):
        return *effect_of(rows if method == "mh" else rows.assign(unit=0)), np.inf
    stages[:] = stages or [effect_of(part) for _, part in rows.groupby("stage")]
    effect, se = np.array(stages).T
    if method == "estimated":
        pooled = combine_effects(effect, se**2)
        return pooled.mean_effect_fe, pooled.sd_eff_w_fe, np.inf
    control, treated = pd.crosstab(rows["stage"], rows["treated"]).to_numpy().T
    given = fit.given
    if method == "iptw":
        weights = control + treated if given.population is None else given.population
    elif method == "design" and given.weights is not None:
        weights = given.weights
    else:
        sd = (given.known_sd if method == "oracle" else given.design_sd) or (np.ones(1), np.ones(1))
        weights = control * treated / (treated * sd[0] ** 2 + control * sd[1] ** 2)
    return np.average(effect, weights=weights), float(np.linalg.norm(weights * se) / weights.sum()), np.inf


def _regression(rows: pd.DataFrame, method: str, fit: Fit) -> Figures:
    from statsmodels.regression.linear_model import OLS, WLS

    if len(rows) * rows["unit"].nunique() > MAX_DESIGN_CELLS:
        raise NoCounterpartError("The design matrix would be too large.")
    y = rows["y"].to_numpy()
    design = np.column_stack([rows["treated"], pd.get_dummies(rows["unit"], dtype=float)])
    model = OLS(y, design).fit()
    if method == "wls":
        variance = pd.Series(model.resid**2).groupby([rows["unit"], rows["treated"]]).transform("mean")
        model = WLS(y, design, weights=1 / variance.to_numpy()).fit()
    elif method == "wls_oracle" and fit.given.known_sd is not None:
        sd = np.array(fit.given.known_sd)[rows["treated"].astype(int), rows["unit"]]
        model = WLS(y, design, weights=sd**-2.0).fit()
    return model.params[0], model.bse[0], model.df_resid


def _difference(rows: pd.DataFrame) -> tuple[float, float]:
    """The arm's coefficient with its HC2 SE, which without covariates is the unpooled SE."""
    from statsmodels.regression.linear_model import OLS

    covariates = rows.filter(regex=r"^x\d")
    for name in covariates.select_dtypes(exclude="number"):  # a patient alone in a category has no residual
        rows = rows[rows.groupby(name)[name].transform("size") > 1]
    columns = pd.get_dummies(rows[["treated", *covariates]].assign(constant=1.0), dtype=float).to_numpy()
    scale = np.abs(columns).max(axis=0)
    model = OLS(rows["y"].to_numpy(), columns[:, scale > 0] / scale[scale > 0]).fit(cov_type="HC2")
    models.require_residuals(model)
    return model.params[0], model.bse[0]


def _binary(rows: pd.DataFrame, method: str, settings: Settings) -> tuple[float, float]:
    from statsmodels.stats.contingency_tables import StratifiedTable
    from statsmodels.stats.meta_analysis import effectsize_2proportions

    tables = models.two_by_two(rows)
    if tables.shape[2] > 1:
        if every_option(settings).measure != "or":
            raise NoCounterpartError("statsmodels has a Mantel–Haenszel SE for the odds ratio only.")
        pooled = StratifiedTable(tables)
        return pooled.logodds_pooled, pooled.logodds_pooled_se
    if every_option(settings).zero_cells == "add-half" and method != "mh" and not tables.all():
        tables += 0.5
    measure = "diff" if every_option(settings).measure == "rd" else every_option(settings).measure
    counts = (tables[0, 0], tables[0].sum(axis=0), tables[1, 0], tables[1].sum(axis=0))
    effect, variance = effectsize_2proportions(*counts, statistic=measure)
    return effect[0], variance[0] ** 0.5


def _null(settings: Settings) -> tuple[float, bool]:
    """The null value on the scale of the test, from the options alone, and whether that scale is a ratio's log."""
    given = every_option(settings)
    if given.endpoint in ("survival", "ordinal") or given.measure in ("rr", "or") or given.transform:
        return np.log(given.null_value or given.margin or 1), True
    if given.null_value is not None:
        return given.null_value, False
    return (given.margin or 0) * (1 if given.alternative == "less" else -1), False


def _test(estimate: float, se: float, df: float, settings: Settings) -> dict[str, Any]:
    from scipy import stats

    law = stats.norm() if np.isinf(df) else stats.t(df)
    null, ratio = _null(settings)
    statistic = (estimate - null) / se
    side = settings.alternative
    p = {"greater": law.sf(statistic), "less": law.cdf(statistic), "two-sided": 2 * law.sf(abs(statistic))}[side]
    reach = se * law.isf(settings.alpha / (2 if side == "two-sided" else 1))
    located = np.array([estimate, estimate - reach, estimate + reach])
    located += {"greater": [0, 0, np.inf], "less": [0, -np.inf, 0], "two-sided": [0, 0, 0]}[side]
    if settings.endpoint == "binary" and not ratio:
        located = np.where(np.isfinite(located), located.clip(-1, 1), located)
    centre, lower, upper = np.exp(located) if ratio else located
    found = {"estimate": centre, "se": se, "statistic": statistic, "df": df, "p_value": p}
    return found | {"ci_lower": lower, "ci_upper": upper, "reject": p <= settings.alpha}
