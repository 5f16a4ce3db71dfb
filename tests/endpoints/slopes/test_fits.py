"""The fits of slopes against nlme, plain integration and exact cases."""

import numpy as np
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.analysis.run import keeping_fits
from pt_bridge.estimators import slopes as model
from pt_bridge.estimators import slopes_censored
from tests.endpoints.slopes.courses import row, slopes, trial
from tests.helpers import close, in_r, shared

PLATCOV = {"outcome": "log10_vl", "arm": "Trt", "control": "No study drug", "time": "day", "treatment": "Molnupiravir"}
LME = """d$on <- d$arm == "T"; d$a <- d$on * 1; d$b <- 1 - d$a; d$stage <- factor(d$stage)
fit <- lme(y ~ ({terms}) * t + a:t, d, {random}, control = lmeControl(niterEM = 200, msTol = 1e-14, msMaxIter = 500))
summary(fit)$tTable["t:a", 1:2]"""
BY_ARM = "list(id = pdBlocked(list(~ 0 + a + a:t, ~ 0 + b + b:t))), weights = varIdent(form = ~ 1 | on)"


def fitted(data, **options):
    with keeping_fits() as kept:
        slopes(data, **options)
    return kept[0][1].fits[0].stages


def test_platcov_has_the_designs_figures():
    def result(**options):
        return pt.analyze(shared("data/platcov_swabs.csv"), **PLATCOV, **options).results.iloc[0]

    plain, censored, ratio = result(), result(below="below_loq"), result(below="below_loq", measure="ratio")
    assert [plain.estimate, plain.se] == close([-0.125678, 0.030425], abs=5e-7)
    assert [censored.estimate, censored.se] == close([-0.17046, 0.04672], abs=5e-6)
    assert [ratio.estimate, ratio.se] == close([1.3469, 0.0821], abs=5e-5)
    assert (plain.n_treatment, plain.n_control, plain.df) == (65, 84, 65 + 84 - 2 - 4)


@pytest.mark.r
@pytest.mark.parametrize(
    ("terms", "random", "options"),
    [
        ("stage", "~ t | id", {}),
        ("stage + age + sex", "~ t | id", {"covariate": ["age", "sex"]}),
        ("stage * sex + age", "~ t | id", {"strata": "sex", "covariate": "age"}),
        ("stage", BY_ARM, {"covariance": "by-arm"}),
    ],
)
def test_reml_matches_lme(terms, random, options):
    data = trial(((30, 30), (30, 15)), lost=0.3)
    data["t"] = data["t"].where(data["id"] % 3 > 0, data["t"] // 2 * 2)  # so that some times repeat
    found = row(data, **options)
    assert [found.estimate, found.se] == close(in_r(LME.format(terms=terms, random=random), "nlme", data=data), 1e-5)


def log_likelihood(courses, at):
    """By the trapezium rule over a fixed grid, with each outcome's own density."""
    grid = np.linspace(-6, 6, 49)
    u0, u1 = np.repeat(grid, len(grid)), np.tile(grid, len(grid))
    mean, (a, b, c, log) = (courses.terms @ at[:-4])[courses.subject], at[-4:]
    w = (courses.y - mean[:, 0] - mean[:, 1] * courses.time)[:, None] - a * u0 - np.outer(courses.time, b * u0 + c * u1)
    logs = -((w / np.exp(log)) ** 2) / 2 - log
    logs[courses.below] = stats.norm.logcdf(w[courses.below] / np.exp(log))
    by_subject = np.add.reduceat(logs, np.flatnonzero(np.diff(courses.subject, prepend=-1)))
    return np.log(np.exp(by_subject - (u0**2 + u1**2) / 2).sum(axis=1)).sum()


def test_the_censored_fit_is_the_maximum_and_has_the_observed_information():
    fit = fitted(trial(((10, 10),), times=4, limit=4.6, sds=(0.6, 0.3, 0.6)), below="low").fit
    assert 0.2 < fit.courses.below.mean() < 0.5
    at = np.concatenate([fit.coefficients, model.packed(fit.factor, fit.sd)])
    steps = 1e-3 * np.eye(len(at))

    def value(step):
        return log_likelihood(fit.courses, at + step)

    gradient = np.array([value(one) - value(-one) for one in steps]) / 2e-3
    hessian = [[value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps] for b in steps]
    covariance = np.linalg.inv(-np.array(hessian) / 4e-6)
    assert gradient @ covariance @ gradient < 1e-6
    assert np.diag(fit.covariance) == close(np.diag(covariance)[:3], 1e-3)


@pytest.mark.r
def test_with_no_value_flagged_it_is_lme_by_maximum_likelihood():
    data = trial()
    code = LME.format(terms="stage", random='~ t | id, method = "ML"')
    assert row(data, below="low").estimate == close(in_r(code, "nlme", data=data)[0], 1e-5)


def test_with_no_spread_between_subjects_it_is_least_squares():
    data = trial(((10, 10),), times=4, lost=0)
    data["t"] = np.tile(np.arange(4.0), 20)
    treated = (data["arm"] == "T").to_numpy()
    data["y"] = 5 - data["t"] * (1 + treated / 2) + np.kron(np.random.default_rng(1).normal(size=20), [1, -1, -1, 1])
    design = np.column_stack([np.ones(80), data["t"], data["t"] * treated])
    squares, scale = np.linalg.lstsq(design, data["y"], rcond=None)[1][0], np.linalg.inv(design.T @ design)[2, 2]
    for options, df in (({}, 77), ({"below": "low"}, 80)):
        found = row(data, **options)
        assert [found.estimate, found.se] == close([-0.5, (squares / df * scale) ** 0.5], 1e-8)


@pytest.mark.parametrize("sds", [(0, 0, 1), (1, 0, 1), (0, 0.5, 1), (10, 2, 0.01), (100, 0, 0.1)])
def test_variances_at_or_far_from_their_boundary_are_fitted(sds):
    for seed in range(6):
        data = trial(((9, 9),), seed, sds=sds)
        found = row(data)
        assert abs(found.estimate + 0.3) < 5 * found.se


@pytest.mark.parametrize("options", [{}, {"below": "low", "covariance": "by-arm"}])
def test_units_of_measure_drift_and_the_order_of_rows_change_nothing(options):
    data = trial(limit=4 if options else -np.inf)
    moved = data.assign(y=1e6 + 1e3 * data["y"] + 500 * data["stage"] * (1 + data["t"]), t=data["t"] * 24)
    before, after = row(data, **options), row(moved.sample(frac=1, random_state=1), **options)
    assert [after.estimate, after.se] == close([before.estimate * 1e3 / 24, before.se * 1e3 / 24], 1e-7)


def test_a_stage_that_has_only_baselines_adds_no_df_and_no_weight():
    data = trial(((14, 14), (5, 5)))
    result = slopes(data[(data["stage"] == 1) | (data["t"] == 0)], measure="ratio")
    assert (result.results["df"][0], result.results["n_control"][0]) == (28 - 2 - 4, 19)
    assert result.stages["effect"][0] == close(result.results["estimate"][0], 1e-8)
    assert np.isnan(result.stages["effect"][1])


def test_the_ratio_is_that_of_the_arms_slopes_at_one_mix_of_units():
    data = trial(((30, 30), (30, 10)))
    ratio, difference = slopes(data, measure="ratio", alternative="two-sided"), slopes(data)
    treated, control = ratio.arms["estimate"]
    assert ratio.arms["quantity"].tolist() == ["slope", "slope"]
    assert [treated / control, treated - control] == close([one.results["estimate"][0] for one in (ratio, difference)])
    stages = fitted(data)
    own = stages.fit.coefficients[2:4] * stages.scale
    assert control == close(np.average(own, weights=[15, 7.5]))
    bound = ratio.results["ci_lower"][0]
    assert row(data, measure="ratio", alternative="two-sided", null_value=bound).p_value == close(0.05, 1e-8)


def test_the_picture_has_the_fitted_lines_and_sees_through_drift_and_the_limit():
    data = trial(((150, 15), (15, 150)), effect=0, limit=4)
    data.loc[data["stage"] == 2, "y"] += 10
    result = slopes(data, below="low")
    treated, control = (result.curves[result.curves["arm"] == arm] for arm in ("treatment", "control"))
    assert np.diff(treated["fitted"]) / np.diff(treated["x"]) == close(result.arms["estimate"][0])
    assert treated["fitted"].iloc[0] == close(control["fitted"].iloc[0])
    for own in (treated[:6], control[:6]):
        assert (abs(own["y"] - own["fitted"]) < own["upper"] - own["lower"]).all()
    assert len(result.plot("outcome").axes[0].lines) == 4


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(model, "_EVALUATIONS", 2)
    for options in ({}, {"below": "low"}):
        with pytest.raises(pt.InputError, match="does not converge. Use fewer"):
            slopes(trial(limit=4), **options)


def test_a_quadrature_that_is_not_settled_is_an_error(monkeypatch):
    data = trial(((15, 15),), limit=3.5, sds=(1, 0.6, 0.2))
    assert abs((found := row(data, below="low")).estimate + 0.3) < 3 * found.se
    monkeypatch.setattr(slopes_censored, "NODES", (7,))
    with pytest.raises(pt.InputError, match="quadrature does not converge"):
        slopes(data, below="low")


def test_an_arm_that_is_all_below_the_limit_has_no_slope():
    data = trial(limit=3)
    data.loc[(data["arm"] == "T") & (data["t"] > 0), ["y", "low"]] = 3, "Y"
    with pytest.raises(pt.InputError, match="a slope is infinite"):
        slopes(data, below="low")
