"""Simulated platforms: against `monitor`, the estimators, the planner, and counts by hand."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pt_bridge as pt
from pt_bridge.estimators.crossing import normal_score
from pt_bridge.simulation.platform import looks
from pt_bridge.simulation.platform.binary import _binomial
from pt_bridge.simulation.platform_job import Platform
from pt_bridge.simulation.scenario import designs_of
from tests.helpers import ROOT, cli, close
from tests.scenarios import GRADES, LOOKS, RISKS, TIMES, as_of, platform, two_stages

MEANS = {"theta": 0.45, "sd_control": 1, "sd_treatment": 1.6}
VISITS = MEANS | {"visits": 3, "correlation": 0.6, "dropout": 0.1}


@pytest.mark.parametrize(
    ("outcome", "method", "rule"),
    [
        (MEANS | {"drift": 1, "distribution": "lognormal"}, "moderated", LOOKS),
        (MEANS, "estimated", {"looks": [0.3, 0.6, 1], "posterior": 0.97, "prior_sd": 0.5, "prior_mean": 0.1}),
        (MEANS | {"alternative": "two-sided"}, "stratified", {"looks": [0.5, 1], "spending": "haybittle-peto"}),
        (RISKS, "mh", LOOKS),
        (RISKS | {"measure": "rr", "theta": 1.6}, "mh", LOOKS | {"spending": 1}),
        (RISKS | {"measure": "or", "theta": 2}, "estimated", LOOKS),
        (TIMES, "stratified", LOOKS),
        (TIMES | {"alternative": "less", "margin": 2}, "logrank", LOOKS),
        (GRADES, "stratified", LOOKS),
        (VISITS, "stratified", LOOKS),
    ],
)
@pytest.mark.usefixtures("short_screening")
def test_monitor_reaches_the_simulators_decisions(outcome, method, rule, tmp_path):
    decisions = set()
    for seed in range(3):
        table = pt.simulate_trial(platform(outcome, rule, delay=0.3), seed=seed, method=method)
        (plan := tmp_path / "plan.toml").write_text(table.attrs["plan"])
        for look in table.attrs["looks"]:
            given = {"plan": plan, "history": tmp_path / f"{seed}.json", "treatment": look["treatment"]}
            row = pt.monitor(as_of(table, look["time"]), **given, final=look["final"]).to_frame().iloc[0]
            assert (row.look, row.decision) == (look["look"], look["decision"])
            assert row.information_fraction == close(look["information_fraction"])
            assert row.statistic == close(look["statistic"], 1e-5, 1e-6)
            decisions.add(row.decision)
    assert len(decisions) > 1


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock", "haybittle-peto", -4, 3])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_simulators_bounds_are_the_monitors(spending, alternative):
    (design,) = designs_of(two_stages(MEANS, alternative=alternative, monitoring={"looks": [1], "spending": spending}))
    trial, rng = Platform.alone(design).state("moderated"), np.random.default_rng(1)
    arm = trial.arms[1]
    for _ in range(10):
        arm["clock"][:5] = clock = np.cumprod(1.002 + rng.exponential(0.7, 5))
        arm["fraction"][:5] = fraction = np.cumsum(rng.uniform(0.05, 0.2, 5))
        for look, bound in enumerate(design.rule.bounds(design.hypothesis, clock, clock, fraction, True)):
            around = (bound - 5e-5, bound + 5e-5)
            crossed = [looks.crosses(trial.trial[0], arm, look, look == 4, z, trial.scratch()) for z in around]
            assert crossed == [False, True] or bound > 6


def test_the_compiled_tail_and_binomial():
    for df, error in ((4, 2e-3), (10, 2e-5), (40, 1e-7)):
        t = np.linspace(-6, 6, 25)
        assert [looks.normal_score(one, df * 1.0) for one in t] == close(normal_score(t, df), 0, error)
    logs, points = np.cumsum(np.log([1, *range(1, 100)])), (np.arange(20_000) + 0.5) / 20_000
    for n, risk in ((1, 0.7), (12, 0.02), (40, 0.4), (30, 0.99)):
        counts = np.bincount([_binomial(n, risk, u, logs) for u in points], minlength=n + 1)
        assert counts / len(points) == close(stats.binom.pmf(range(n + 1), n, risk), 0, 1e-4)


@pytest.mark.parametrize("outcome", [RISKS | {"measure": "rr", "theta": 1.4}, TIMES])
def test_each_compiled_method_is_the_analysis(outcome):
    (design,) = designs_of(two_stages(outcome))
    population = design.population
    for method in (one for one in population.methods if one != "oracle"):
        one = Platform.alone(design).state(method)
        patients = population.one_trial(one, np.random.default_rng(3))
        table = population.table(pd.DataFrame({"arm": patients.arm, "stage": patients.stage}), patients.outcome)
        given = population.plan() | {"outcome": "outcome", "arm": "arm", "control": 0, "stage": "stage"}
        row = pt.analyze(table, **given, method=method).to_frame().iloc[0]
        assert [row.statistic, row.n_treatment, row.n_control] == close([one.arms[1]["z"][0], 165, 150], 1e-6)


@pytest.mark.parametrize(
    ("outcome", "scale"),
    [
        (MEANS | {"theta": 0.1}, 10),
        (MEANS | {"theta": 0.2, "drift": 1}, 3),
        (RISKS | {"theta": 0.02}, 50),
        (TIMES | {"theta": 1.2}, 4),
    ],
)
@pytest.mark.parametrize("rule", [None, LOOKS])
def test_large_trials_have_the_planned_power_and_size(outcome, scale, rule):
    scenario = two_stages(outcome, scale, monitoring=rule, delay=rule and 0.4)
    planned = pt.power(scenario)
    row = planned.to_frame().iloc[-1]
    simulated = pt.simulate(scenario, method=row.method, iterations=8000)
    found = simulated.to_frame().iloc[0]
    assert 0.2 < row.power < 0.95
    assert found.rejection_rate == close(row.power, 0, 4 * found.rejection_rate_se)
    if rule:
        assert found.expected_n == close(row.expected_n, 0.015)
        assert simulated.looks["futility_rate"].tolist() == close(planned.looks["futility_rate"].tolist(), 0, 0.015)


def test_arms_take_over_the_accrual_and_a_free_slot():
    """A is futile at its first look: at time 4.5 it has 45 of its planned 90, and 50 when that is known."""
    arms = [
        {"name": "A", "open": 0, "close": 9, "theta": -50},
        {"name": "B", "open": 0, "close": 9},
        {"name": "C", "open": 9, "close": 11},
    ]
    keys = MEANS | {"theta": 0, "alpha": 1e-9, "delay": 0.5, "monitoring": {"looks": [0.5, 1], "futility": -6}}

    def run(waiting):
        schedule = {"accrual": 30, "arm": [*arms[:2], arms[2] | {"waiting": waiting}]}
        scenario = pt.Scenario(**keys, schedule=schedule)
        sizes = pt.simulate_trial(scenario).groupby(["stage", "arm"]).size()
        return sizes.to_dict(), pt.simulate(scenario, iterations=50)

    sizes, result = run(False)
    first = {(1, "A"): 50, (1, "B"): 50, (1, "Control"): 50}
    assert sizes == first | {(2, "B"): 40, (2, "Control"): 40, (3, "C"): 30, (3, "Control"): 30}
    assert result.to_frame()[["expected_n", "futility_rate"]].to_numpy().tolist() == [[100, 1], [180, 0], [60, 0]]
    assert result.platform.loc[0, ["total_n", "duration", "null_arms"]].tolist() == close([290, 11.5, 3])
    sizes, result = run(True)
    assert sizes == first | {(2, "B"): 30, (2, "C"): 30, (2, "Control"): 30, (3, "B"): 10, (3, "Control"): 10}
    assert result.platform.loc[0, "duration"] == close(5 + 3 + 10 / 15 + 0.5)


def test_the_family_wise_error_of_arms_that_share_their_controls():
    arms = [{"name": name, "open": 0, "close": 1} for name in "ABC"]
    keys = {"theta": 0, "sd_control": 1, "sd_treatment": 1, "monitoring": {"looks": [1]}}
    row = pt.simulate(pt.Scenario(**keys, schedule={"accrual": 4000, "arm": arms})).platform.iloc[0]
    exact = 1 - stats.multivariate_normal(cov=np.eye(3) / 2 + 0.5).cdf([stats.norm.isf(0.05)] * 3)
    assert row.familywise_error == close(exact, 0, 4 * row.familywise_error_se)


@pytest.mark.parametrize("outcome", [GRADES, VISITS])
def test_models_are_unbiased_and_cover(outcome):
    row = pt.simulate(two_stages(outcome), iterations=200).to_frame().iloc[0]
    assert (abs(row.bias) < 4 * row.bias_se, row.coverage > 0.89, 0.6 < row.rejection_rate < 0.99) == (True,) * 3


def test_a_trial_with_no_estimate_is_no_rejection():
    scenario = two_stages(RISKS, measure="rr", theta=8, control_rate=0.005)
    row = pt.simulate(scenario, method="mh", iterations=20_000).to_frame().iloc[0]
    assert row.failure_rate == close(0.995**150, 0, 0.015)
    assert (row.iterations, row.rejection_rate < 1 - row.failure_rate) == (20_000, True)


@pytest.mark.parametrize("outcome", [MEANS, RISKS, TIMES])
def test_a_seed_gives_one_result_anywhere(outcome):
    from distributed import Client

    given, seen = {"iterations": 1100 if outcome is TIMES else 25_000, "seed": 4}, []
    first = pt.simulate(platform(outcome), **given, workers=1, progress=lambda done, _: seen.append(done)).to_dict()
    assert (len(seen), seen[-1]) == (3, given["iterations"])
    with ThreadPoolExecutor(3) as pool:
        assert pt.simulate(platform(outcome), **given, executor=pool).to_dict() == first
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert pt.simulate(platform(outcome), **given, executor=client.get_executor()).to_dict() == first
    assert pt.simulate(platform(outcome), **given | {"seed": 5}).to_dict()["results"] != first["results"]


def test_without_looks_a_trial_has_the_schedules_sizes():
    scenario = platform(TIMES, None)
    sizes = pt.simulate_trial(scenario).groupby(["stage", "arm"]).size()
    assert sizes.to_dict() == pt.power(scenario).schedule.set_index(["stage", "arm"])["n"].to_dict()


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (RISKS | {"theta": 0.8}, "into a risk of 1.1"),
        (RISKS | {"measure": "or", "theta": -0.3}, "not its log"),
        (RISKS | {"sd_control": 1}, "'sd_control' is for endpoint"),
        (MEANS | {"control_rate": 0.2}, "'control_rate' is for endpoint"),
        (TIMES | {"follow_up": None}, "'follow_up' is missing"),
        (GRADES | {"control_probabilities": [0.5, 0.4]}, "must sum to 1"),
        (MEANS | {"delay": 1}, "interim looks only"),
        (MEANS | {"monitoring": LOOKS | {"patients": 100}}, "has its own sizes"),
    ],
)
def test_bad_scenarios(outcome, message):
    with pytest.raises(pt.InputError, match=message):
        two_stages(outcome)


def test_the_example_on_the_command_line(tmp_path):
    example = ROOT / "examples/platform.toml"
    done = cli("simulate", example, "--iterations", 2000, "--report", tmp_path / "a.html")
    assert "Family-wise error" in done.stdout and "Futility %" in (tmp_path / "a.html").read_text()
    assert "Expected" in cli("power", example).stdout
    written = json.loads(cli("simulate", example, "--trial", tmp_path / "a.csv", "--format", "json").stdout)
    assert {look["treatment"] for look in written["looks"]} == set("ABC")
    assert "must be one of recommended, mh, estimated, cmh, scas" in cli("simulate", example, "--method", "iptw").stderr
