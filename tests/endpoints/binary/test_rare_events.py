"""cmh, scas and recommended. The expected intervals are from scoreci of ratesci (dbe2ab7), run outside the project."""

import itertools
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import COLUMNS, FLAGS, analyze, by_method, caught, cli, close, in_r, make_trial, platcov, shared

BINARY = {"endpoint": "binary", "event": 1, "alternative": "two-sided"}
NO_EVENTS = [(0, 25, 3, 50), (0, 10, 5, 80)]
INDOMETHACIN = [(11, 77, 25, 87), (15, 206, 26, 207), (1, 10, 1, 12), (0, 2, 0, 1)]


def patients(tables, arm="T"):
    """Each stage's treated events and size, and then the controls'."""
    cells = [
        pd.DataFrame({"stage": stage, "arm": name, "y": (np.arange(n) < events) * 1})
        for stage, (a, n1, c, n0) in enumerate(tables, 1)
        for name, events, n in ((arm, a, n1), ("P", c, n0))
    ]
    return pd.concat(cells, ignore_index=True)


def row(tables, method, **options):
    return analyze(patients(tables), **BINARY | {"method": method} | options).to_frame().iloc[0]


@pytest.mark.parametrize(
    ("tables", "method", "measure", "expected"),
    [
        (NO_EVENTS, "cmh", "rd", (-0.1265137373, 0.0425041253, 0.1416491821)),
        (NO_EVENTS, "scas", "rd", (-0.1211491755, 0.0252920405, 0.114470642)),
        (NO_EVENTS, "cmh", "rr", (0, 1.736139754, 0.1416491821)),
        (INDOMETHACIN, "cmh", "rd", (-0.1297357932, -0.0218924725, 0.0059555344)),
        (INDOMETHACIN, "scas", "rd", (-0.1295331218, -0.0218938046, 0.005871527)),
        (INDOMETHACIN, "cmh", "or", (0.3040737694, 0.8220089355, 0.0059555344)),
        (INDOMETHACIN, "scas", "or", (0.3002375405, 0.8201122806, 0.0058715270)),
    ],
)
def test_intervals_and_p_values_match_ratesci(tables, method, measure, expected):
    found = row(tables, method, measure=measure)
    assert found[["ci_lower", "ci_upper", "p_value"]].tolist() == close(expected, 1e-7)
    rows = patients(tables).groupby(["stage", "arm"], as_index=False)["y"].agg(events="sum", n="size")
    options = {"control": "P", "events": "events", "method": method, "measure": measure, "alternative": "two-sided"}
    assert pt.analyze_summaries(rows, **options).to_frame().iloc[0].equals(found)


def test_sites_as_strata_give_the_designs_values():
    options = {"outcome": "outcome", "arm": "rx", "control": "0_placebo", "strata": "site", "event": "1_yes"}
    result = pt.analyze(shared("data/indo_rct.csv"), **BINARY | options, method="recommended")
    found = result.to_frame().iloc[0]
    assert found[["ci_lower", "ci_upper", "p_value"]].tolist() == close(
        [-0.1295331218, -0.0218938046, 0.005871527], 1e-7
    )
    assert (found["events_treatment"], found["events_control"], result.warnings) == (27, 52, [])


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_at_no_effect_it_is_mantelhaen_test(measure):
    code = "t <- table(d$arm, d$y, d$stage); sapply(c('t', 'l', 'g'), function(a) "
    code += "mantelhaen.test(t, correct = FALSE, alternative = a)$p.value)"
    ours = [
        row(INDOMETHACIN, "cmh", measure=measure, alternative=one).p_value for one in ("two-sided", "less", "greater")
    ]
    assert ours == close(list(in_r(code, data=patients(INDOMETHACIN))))


@st.composite
def thin_tables(draw):
    sizes = draw(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 30)), min_size=1, max_size=5))
    most = draw(st.sampled_from([1, 2, 30]))
    tables = [(draw(st.integers(0, min(n1, most))), n1, draw(st.integers(0, min(n0, most))), n0) for n1, n0 in sizes]
    return [*tables, (0, 2, 1, 3)]


@pytest.mark.usefixtures("short_screening")
@given(thin_tables(), st.sampled_from(["cmh", "scas"]), st.sampled_from(["rd", "rr", "or"]))
def test_the_interval_inverts_the_test_and_holds_the_estimate(tables, method, measure):
    found = row(tables, method, measure=measure)
    assert found.ci_lower <= found.estimate <= found.ci_upper
    for bound in (one for one in (found.ci_lower, found.ci_upper) if one not in (0, np.inf, -1, 1)):
        assert row(tables, method, measure=measure, null_value=bound).p_value == close(0.05, 1e-6)
    swapped = row([(c, n0, a, n1) for a, n1, c, n0 in tables], method, measure=measure)
    with np.errstate(divide="ignore"):
        mirrored = (
            -swapped[["ci_upper", "ci_lower"]]
            if measure == "rd"
            else 1 / swapped[["ci_upper", "ci_lower"]].astype(float)
        )
    assert [found.ci_lower, found.ci_upper, found.p_value] == close([*mirrored, swapped.p_value], 1e-8, 1e-12)


def test_tiny_risks_in_a_huge_trial_keep_their_digits():
    """So rare that the counts are Poisson's, whose score interval for a difference scales with the size."""
    bounds = [
        n * pt.analyze_summaries(
            pd.DataFrame({"stage": 1, "arm": ["T", "P"], "n": n, "events": [2, 11]}),
            control="P", events="events", method="scas", alternative="two-sided",
        ).to_frame().loc[0, ["ci_lower", "ci_upper"]]
        for n in (10**6, 10**7)
    ]  # fmt: skip
    assert list(bounds[0]) == close(list(bounds[1]), 1e-4)


def test_no_event_at_all_has_an_interval_for_the_difference_and_no_ratio():
    data = pd.concat([patients([(0, 40, 0, 60)]), patients([(3, 9, 0, 0)], "U")])
    found = analyze(data, **BINARY, method="cmh", treatment="T").to_frame().iloc[0]
    factor = stats.norm.isf(0.025) ** 2 * 100 / 99  # Wilson's limits, by hand
    assert found[["estimate", "p_value", "ci_lower", "ci_upper"]].tolist() == close(
        [0, 1, -factor / (60 + factor), factor / (40 + factor)], 1e-8
    )
    with pytest.raises(pt.InputError, match='same outcome.*measure="rd"'):
        analyze(data, **BINARY, method="cmh", treatment="T", measure="rr")


@pytest.mark.parametrize("method", ["direct", "estimated", "mh", "cmh", "scas"])
def test_no_interval_of_a_risk_difference_passes_one(method):
    found = row([(4, 5, 1, 6)], method, alpha=0.001)
    assert -1 < found.ci_lower < found.estimate < found.ci_upper <= 1
    assert (found.ci_upper == 1) == (method not in ("cmh", "scas"))


def test_mh_keeps_its_numbers_and_warns_with_those_of_scas():
    said = caught(analyze, patients(NO_EVENTS), **BINARY, method="mh", sparse="keep")[errors.SmallCellWarning]
    assert row(NO_EVENTS, "mh").p_value == close(0.0110, 0.005)
    assert 'method="recommended" (scas)' in said
    assert "By scas: -0.0609 too, with p 0.1145, not 0.0110." in said
    assert "a two-sided 5% test would reject about 13." in said


@pytest.mark.parametrize(
    ("tables", "alternative", "alpha", "warned"),
    [
        ([(5, 100, 15, 300)], "less", 0.025, True),  # 5.6% in the design's table, with no small stage
        ([(5, 100, 15, 300)], "greater", 0.025, False),
        ([(60, 200, 60, 200)] * 2, "two-sided", 0.05, False),
        ([(60, 200, 60, 200)] * 2, "less", 1e-6, False),
    ],
)
def test_the_warning_of_level_is_for_the_users_own_test(tables, alternative, alpha, warned):
    said = caught(analyze, patients(tables), **BINARY | {"alternative": alternative}, alpha=alpha, method="mh")
    assert list(said) == [errors.SmallCellWarning] * warned
    assert not warned or "a one-sided 2.5% test would reject about 5." in said[errors.SmallCellWarning]


def test_standardised_risks_are_warned_of_too():
    data = patients([(1, 35, 12, 130)]).assign(x=lambda rows: np.sin(np.arange(len(rows))))
    said = caught(analyze, data, **BINARY, covariate="x", method="recommended")
    assert 'method="scas", without covariates' in said[errors.SmallCellWarning]


def test_platcovs_warning_shows_how_far_the_safe_estimate_is():
    options = {"outcome": "fall_d5", "arm": "Trt", "control": "No study drug", "date": "Rand_date", "sparse": "drop"}
    result = pt.analyze(platcov(), **options, alpha=0.025)
    assert any("By moderated, 'Molnupiravir' has 1.16, not 0.705." in text for text in result.warnings)
    assert result.warning_details["detail"].str.contains("a one-sided 2.5% test").any()


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "moderated"),
        ({"inference": "permutation", "permutations": 99}, "moderated"),
        ({"covariate": "x"}, "stratified"),
        (BINARY | {"outcome": "flag"}, "scas"),
        (BINARY | {"outcome": "flag", "covariate": "x"}, "stratified"),
        ({"outcome": "flag", "endpoint": "ordinal"}, "stratified"),
        ({"outcome": "time", "endpoint": "survival", "censor": "flag"}, "stratified"),
    ],
)
def test_recommended_names_the_safe_method_and_needs_no_sparse(options, method):
    data = make_trial([(30, 30), (40, 1)])
    data = data.assign(x=np.sin(data.index), flag=(data.index % 3 == 0) * 1, time=np.exp(data["y"]))
    result = analyze(data, **options, method="recommended")
    assert result.to_frame().equals(analyze(data, **options, method=method).to_frame())
    assert result.to_frame().loc[0, "n_treatment"] == 31
    assert tomllib.loads(result.to_plan())["method"] == result.settings["method"] == [method]


def test_the_main_table_names_the_event_and_counts_it(tmp_path):
    patients(NO_EVENTS).to_csv(file := tmp_path / "trial.csv", index=False)
    flags = [*FLAGS, "--endpoint", "binary", "--event", 1, "--measure", "rr", "--method", "recommended"]
    text = cli("analyze", file, *flags, "--report", tmp_path / "page.html").stdout
    assert text.startswith("y = 1: risk ratio")
    assert text.split("Events T/C\n")[1].splitlines()[1].split()[-2:] == ["35/130", "0/8"]
    stored = json.loads(cli("analyze", file, *flags, "--format", "json").stdout)["results"][0]
    assert (stored["estimate"], stored["se"], stored["events_control"]) == (0, None, 8)


def test_a_subgroup_with_an_infinite_ratio_is_in_the_test_of_interaction():
    data = pd.concat([patients([(0, 100, 20, 100)]).assign(g="a"), patients([(20, 100, 20, 100)]).assign(g="b")])
    result = analyze(data, **BINARY, measure="or", method="cmh", subgroup="g")
    assert result.subgroups["estimate"].tolist() == close([0, 1], abs=1e-12)
    # Breslow and Day's statistic for these tables is 15.965 by statsmodels, at nearly the same common ratio.
    assert result.interactions.loc[0, "statistic"] == close(15.965, 0.01)


def test_holm_moves_the_score_interval_with_the_test():
    data = pd.concat([patients([(2, 100, 14, 100)]), patients([(9, 100, 0, 0)], "U")])
    holm = analyze(data, **BINARY, method="scas", adjust="holm").to_frame().iloc[0]
    alone = row([(2, 100, 14, 100)], "scas", alpha=0.025)
    assert holm[["p_value", "ci_lower", "ci_upper"]].tolist() == close(
        [2 * alone.p_value, alone.ci_lower, alone.ci_upper]
    )


def look(folder, tables, **options):
    rule = {"looks": [0.5, 1], "patients": 800}
    given = COLUMNS | BINARY | {"method": "recommended", "alternative": "less", "alpha": 0.025} | options
    return pt.monitor(patients(tables), history=folder / "looks.json", monitoring=rule, **given), given | {
        "monitoring": rule
    }


@pytest.mark.parametrize(("tables", "side"), [([(0, 200, 25, 200)], "less"), ([(25, 200, 0, 200)], "greater")])
def test_a_look_with_a_ratio_of_zero_or_infinity_stops_and_reopens(tmp_path, tables, side):
    result, _ = look(tmp_path, tables, measure="rr", alternative=side)
    found = result.to_frame().iloc[0]
    repeated, plain = (
        row(tables, "scas", measure="rr", alternative=side, alpha=a) for a in (found.nominal_alpha, 0.025)
    )
    assert (found.decision, found.efficacy_bound) == ("efficacy", close(2.962588, 1e-6))  # rpact's bound
    assert [found.ci_lower, found.ci_upper] == close([repeated.ci_lower, repeated.ci_upper])
    assert [found.final_estimate, found.final_ci_lower, found.final_ci_upper, found.final_p_value] == close(
        [plain.estimate, plain.ci_lower, plain.ci_upper, plain.p_value], 1e-7
    )
    again, _ = look(tmp_path, tables, measure="rr", alternative=side)
    assert (again.new_looks, again.to_frame().equals(result.to_frame())) == ([], True)


@pytest.mark.r
@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_r_repeats_the_looks(tmp_path, measure):
    look(tmp_path, [(1, 100, 9, 300)], measure=measure)
    tables = [(1, 100, 9, 300), (0, 200, 9, 200)]
    result, given = look(tmp_path, tables, measure=measure)
    record = pt.validate(patients(tables), history=tmp_path / "looks.json", against="r", **given)
    assert result.to_frame().loc[0, "decision"] == "efficacy"
    assert record.passed
    assert {"final_ci_upper", "score_variance", "events_control"} <= set(
        record.checks.query("status == 'passed'")["quantity"]
    )


def scenario(cells, risk, **keys):
    stages = [{"n_control": control, "n_treatment": treatment} for control, treatment in cells]
    return pt.Scenario(endpoint="binary", control_rate=risk, stages=stages, alpha=0.025, **keys)


def exact_rate(n0, n1, p0, p1, method):
    """The chance that the test of no effect rejects upwards, over all tables. Its formula is written by hand."""
    c, a = np.array(list(itertools.product(range(n0 + 1), range(n1 + 1)))).T[:, 1:-1]
    p, n = (a + c) / (n0 + n1), n0 + n1
    variance = p * (1 - p) * (1 / n1 + 1 / n0) * n / (n - 1)
    gamma = (method == "scas") * p * (1 - p) * (1 - 2 * p) * (n1**-2 - n0**-2) / 6 / variance**1.5
    z = stats.norm.isf(0.025)
    return (
        stats.binom.pmf(c, n0, p0)
        * stats.binom.pmf(a, n1, p1)
        @ ((a / n1 - c / n0) / variance**0.5 >= z + gamma * (z * z - 1))
    )


@pytest.mark.parametrize("method", ["cmh", "scas"])
@pytest.mark.parametrize(("measure", "theta", "treated"), [("rd", 0, 0.06), ("rr", 3, 0.18), ("or", 47 / 12, 0.2)])
def test_simulated_and_planned_rates_match_the_exact_ones(method, measure, theta, treated):
    design, exact = (
        scenario([(130, 35)], 0.06, theta=theta, measure=measure),
        exact_rate(130, 35, 0.06, treated, method),
    )
    found = by_method(pt.simulate(design, method=method, iterations=40_000)).loc[method]
    assert found.rejection_rate == close(exact, 0, 4 * found.rejection_rate_se)
    assert pt.power(design, method=method).to_frame().loc[0, "power"] == close(exact, 0, 0.03)
    assert found.coverage > (0.97 if method == "scas" else 0.955)


@pytest.mark.parametrize("alternative", ["less", "greater"])
@pytest.mark.parametrize("rule", [{}, {"monitoring": {"looks": [1 / 3, 2 / 3, 1]}}])
def test_scas_holds_its_level_where_mh_does_not(alternative, rule):
    design = scenario([(200, 50)] * 4, 0.01, theta=0, alternative=alternative, **rule)
    rates = by_method(pt.simulate(design, method="mh,recommended", iterations=40_000))["rejection_rate"]
    assert rates["scas"] < 0.028
    assert (rates["mh"] > 0.1) == (alternative == "less")


@pytest.mark.parametrize("measure", ["rd", "rr", "or"])
def test_the_simulator_estimates_and_covers_as_analyze_does(measure):
    """Every possible trial of 4 controls and 3 treated is analysed, and weighted by its chance."""
    theta, scale = {"rd": (0.2, float), "rr": (1.5, np.log), "or": (2.25, np.log)}[measure]
    tables = [(a, 3, c, 4) for a in range(4) for c in range(5) if 0 < a + c < 7]
    rows = pd.DataFrame([row([table], "scas", measure=measure, alternative="greater", alpha=0.025) for table in tables])
    chance = np.array([stats.binom.pmf(a, 3, 0.6) * stats.binom.pmf(c, 4, 0.4) for a, _, c, _ in tables])
    finite = rows["estimate"].between(0, np.inf, "neither").to_numpy() | (measure == "rd")
    design = scenario([(4, 3)], 0.4, theta=theta, measure=measure)
    found = pt.simulate(design, method="scas", iterations=100_000).to_frame().iloc[0]
    bias = np.average(rows["estimate"][finite].map(scale), weights=chance[finite]) - scale(theta)
    assert found.bias == close(bias, 0, 4 * found.bias_se)
    assert found.coverage == close(np.average(rows["ci_lower"] < theta, weights=chance), 0, 0.002)
    assert found.get("infinite_rate", 0) == close(chance[~finite].sum(), 0, 0.006)


def test_sample_size_by_recommended_is_the_smallest_that_reaches_the_power():
    found = pt.sample_size(scenario([(20, 20)], 0.3, theta=0.1), power=0.8, method="recommended").to_frame().iloc[0]
    fewer = pt.power(scenario([(found.n_control - 1,) * 2], 0.3, theta=0.1), method="scas").to_frame().iloc[0]
    assert (found.method, fewer.power < 0.8 <= found.power) == ("scas", True)
    assert found.n_control == close(355.9, 0.003)  # R's power.prop.test


def test_the_power_of_moderated_is_near_its_simulated_one():
    stages = [{"n_control": 60, "n_treatment": 60, "sd_control": sd, "sd_treatment": sd} for sd in (1, 3)]
    found = pt.power(pt.Scenario(theta=0.4, stages=stages), method="recommended", iterations=40_000).to_frame().iloc[0]
    assert (found.method, found.power) == ("moderated", close(found.simulated_power, 0, 0.015))


def test_the_odds_ratio_in_pairs_is_warned_of_with_mantel_and_haenszels():
    """80 pairs have the event on treatment alone and 20 on control alone, so the conditional ratio is 4."""
    pairs = [(1, 1, 0, 1)] * 80 + [(0, 1, 1, 1)] * 20 + [(0, 1, 0, 1)] * 80 + [(1, 1, 1, 1)] * 20
    options = BINARY | {"method": "recommended", "measure": "or"}
    assert "2 patients each, and mh gives 4" in caught(analyze, patients(pairs), **options)[errors.BiasWarning]
    assert row(pairs, "mh", measure="or", sparse="keep").estimate == close(4)
    assert not caught(analyze, patients(INDOMETHACIN * 2), **options)


def test_one_event_in_a_small_subgroup_is_no_interaction():
    """At the common ratio, its 10 treated have at least one event in about a tenth of trials."""
    data = pd.concat([patients([(9, 900, 90, 900)]).assign(g="a"), patients([(1, 10, 0, 10)]).assign(g="b")])
    p = {
        method: analyze(data, **BINARY, measure="rr", method=method, subgroup="g").interactions.loc[0, "p_value"]
        for method in ("cmh", "scas")
    }
    assert p["cmh"] < 0.02 < 0.05 < p["scas"]


def test_two_events_do_not_end_an_arm_that_is_monitored_by_information(tmp_path):
    rule = {"looks": [0.5, 1], "max_information": 4000}
    given = COLUMNS | BINARY | {"method": "scas", "history": tmp_path / "looks.json", "monitoring": rule}
    with pytest.raises(pt.InputError, match="so few events.*final=True"):
        pt.monitor(patients([(0, 100, 2, 100)]), **given)
    assert not given["history"].exists()
    assert pt.monitor(patients([(0, 100, 2, 100)]), **given, final=True).results.loc[0, "decision"] == "not shown"


@pytest.mark.parametrize(("risk", "warned"), [(0.002, True), (0.998, True), (0.1, False)])
def test_the_formula_of_power_warns_of_few_events_unless_it_is_simulated(risk, warned):
    design = scenario([(200, 200)], risk, theta=0, margin=0.02)
    assert list(caught(pt.power, design, method="scas")) == [errors.SmallCellWarning] * warned
    assert not caught(pt.power, design, method="scas", iterations=100)
