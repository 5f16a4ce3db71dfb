import inspect
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats

import pt_bridge as pt
from pt_bridge import errors
from tests.helpers import COLUMNS, analyze, by_method, caught, close, make_trial, trials

# By hand: the effects are 1 and 3, with variances 4/4 + 4/4 = 2 and 9/3 + 9/9 = 4.
CELLS = pd.DataFrame(
    {"stage": [1, 1, 2, 2], "arm": list("PTPT"), "n": [4, 4, 9, 3], "mean": [0, 1, 10, 13], "sd": [2, 2, 3, 3]}
)


@pytest.mark.parametrize(
    ("options", "first_weight"),
    [
        ({}, 2 / 3),
        ({"method": "iptw"}, 8 / 20),
        ({"method": "design"}, 2 / (2 + 2.25)),
        ({"method": "design", "weights": [0.25, 0.75]}, 0.25),
        ({"method": "design", "weights": {2: 0.75, 1: 0.25}}, 0.25),
        ({"method": "design", "weights": "2=0.75, 1=0.25"}, 0.25),
        ({"method": "design", "weights": pd.Series({2: 0.75, 1: 0.25})}, 0.25),
        ({"method": "design", "design_sd_control": [2, 3], "design_sd_treatment": "2,3"}, 2 / 3),
        ({"method": "oracle", "known_sd_control": 6, "known_sd_treatment": {1: 2, 2: 3}}, 7 / 17),
    ],
)
def test_weights_by_hand(options, first_weight):
    result = pt.analyze_summaries(CELLS, control="P", **options)
    w = np.array([first_weight, 1 - first_weight])
    assert result.stages["weight"].tolist() == close(w)
    assert result.to_frame().loc[0, ["estimate", "se"]].tolist() == close([w @ [1, 3], (w**2 @ [2, 4]) ** 0.5])


def test_small_sample_inference_by_hand():
    rows = by_method(pt.analyze_summaries(CELLS, control="P", method=["estimated", "iptw"], inference="small-sample"))
    f = np.array([4 / (1 / 3 + 1 / 3), 16 / (9 / 2 + 1 / 8)])
    meier = [(4 / 3 * (1 + 4 * (2 / 9 / f).sum())) ** 0.5, 1 / (np.array([4, 1]) / 9 / f).sum()]
    assert rows.loc["estimated", ["se", "df"]].tolist() == close(meier)
    terms = np.array([0.16 * 2, 0.36 * 4])
    assert rows.loc["iptw", "df"] == close(terms.sum() ** 2 / (terms**2 / f).sum())


@pytest.mark.parametrize(("alternative", "null"), [("greater", -0.5), ("less", 0.5)])
def test_a_margin_moves_the_null_against_the_treatment(alternative, null):
    result = pt.analyze_summaries(CELLS, control="P", alternative=alternative, margin=0.5)
    assert result.to_frame()["statistic"].item() == close((5 / 3 - null) / (4 / 3) ** 0.5)
    assert result.settings["null_value"] == null


def test_the_homogeneity_and_combination_tests_by_hand():
    result = pt.analyze_summaries(CELLS, control="P", combination_test=True, weights=[0.36, 0.64])
    assert result.homogeneity.loc[0, ["statistic", "p_value"]].tolist() == close([4 / 6, stats.chi2.sf(4 / 6, 1)])
    assert result.combination_test["p_value"].item() == close(stats.norm.sf(0.6 / 2**0.5 + 0.8 * 3 / 2))


@pytest.mark.usefixtures("short_screening")
@given(trials)
def test_summaries_give_what_the_patients_give(data):
    data = pd.concat([data, pd.DataFrame({"stage": 13, "arm": list("PPT"), "y": [1.0, 2.5, 4.0]})])
    cells = data.groupby(["stage", "arm"])["y"].agg(n="size", mean="mean", sd="std").reset_index()
    options = {"control": "P", "method": "all", "sparse": "merge"}
    expected = analyze(data, **options).to_frame()
    pd.testing.assert_frame_equal(pt.analyze_summaries(cells, **options).to_frame(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 2.5}, "whole number"),
        ({"sd": -1}, "cannot be negative"),
        ({"stage": 1}, "more than once"),
        ({"sd": None}, "no SD"),
    ],
)
def test_bad_summaries(change, message):
    with pytest.raises(pt.InputError, match=message):
        pt.analyze_summaries(CELLS.assign(**change), control="P")


def changed(row, column, value):
    data = make_trial().astype({column: object})
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (None, {"stage": "stge"}, "no column 'stge'.*Did you mean 'stage'"),
        (make_trial(arm="Fluoxetine"), {"treatment": "Fluoxetin"}, "no arm 'Fluoxetin'.*Did you mean 'Fluoxetine'"),
        (None, {"treatment": "P"}, "both the control and a treatment"),
        (None, {"stages": "stage"}, "Unknown key 'stages'.*Did you mean 'stage'"),
        (None, {"control": None}, "`control` is required"),
        (changed(4, "y", "<0.5"), {}, "'y'.*'<0.5' in row 5.*`missing`"),
        (changed(4, "y", np.inf), {}, "'y'.*row 5.*infinite"),
        (changed(4, "arm", None), {}, "'arm' gives no arm.*row 5"),
        (changed(4, "stage", None), {}, "'stage' gives no stage.*row 5"),
        (make_trial([(9, 0), (0, 9)]), {}, "'T'.*no concurrent controls"),
        (make_trial().assign(y=lambda d: d["y"].where(d["stage"] != 2, 0.1)), {}, "variance is zero in stage 2"),
        (make_trial([(9, 9)]).assign(y=[0.1] * 9 + list(range(9))), {"method": "wls"}, "zero in stage 1"),
        (
            make_trial().assign(y=lambda d: (d["arm"] == "T") * 0.1 + d["stage"] * 0.7),
            {"method": "ols"},
            "variance is zero",
        ),
        (None, {"method": "design", "weights": [0.5, 0.6, -0.1]}, "must not be negative"),
        (None, {"method": "design", "weights": [0.5, 0.4, 0.2]}, "sum to 1.1"),
        (None, {"method": "design", "weights": [0.5, 0.5]}, "2 values.*'1', '2', '3'"),
        (None, {"method": "design", "weights": {1: 0.2, 2: 0.2, 3: 0.2, 4: 0.4}}, "stage '4', which is not analysed"),
        (None, {"weights": [0.2, 0.3, 0.5]}, 'Add method="design"'),
        (None, {"method": "oracle"}, "needs the true SDs"),
        (None, {"alpha": 5}, "Write 5% as 0.05"),
        (None, {"alpha": 0}, "alpha must lie"),
        (None, {"alpha": float("nan")}, "finite"),
        (None, {"margin": -1}, "positive number"),
        (None, {"margin": 1, "alternative": "two-sided"}, "one-sided test"),
        (make_trial().assign(y=lambda d: d["y"] * 1e-80), {"inference": "small-sample"}, "rescale"),
        (make_trial()[:0], {}, "no rows"),
        (42, {}, "DataFrame or the path"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(pt.InputError, match=message):
        analyze(make_trial() if data is None else data, **options)


def test_a_method_that_does_not_divide_by_a_zero_variance_still_works():
    data = make_trial().assign(y=lambda d: d["y"].where(d["stage"] != 2, 0.1))
    result = analyze(data, method="iptw", inference="small-sample")
    assert result.stages["se"][1] == 0
    assert np.isfinite(result.to_frame().loc[0, ["se", "df"]].tolist()).all()


def two_arms(second=((0, 30), (0, 30), (0, 30))):
    return pd.concat([make_trial(), make_trial(second, seed=2, arm="U")], ignore_index=True)


def test_one_failing_arm_keeps_the_others_and_stays_in_the_family():
    with pytest.raises(errors.IncompleteAnalysisError, match="Cannot analyse 'U'") as raised:
        analyze(two_arms([(0, 1)]), adjust="holm")
    row = raised.value.result.to_frame().loc[0]
    assert row["p_value"] == close(2 * analyze(make_trial()).to_frame()["p_value"].item())


def test_dunnett_uses_the_correlation_of_the_shared_controls():
    cells = pd.DataFrame(
        [(1, "P", 50, 0, 2), (1, "A", 25, 1, 1), (2, "P", 40, 0, 3), (2, "A", 20, 1, 1), (2, "B", 30, 1.2, 2)],
        columns=list(CELLS),
    )
    rows = pt.analyze_summaries(cells, control="P", method="iptw", adjust="dunnett").to_frame()
    correlation = (60 / 135) * (9 / 40) / rows["se"].prod()
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert rows["p_value"].tolist() == close([1 - both.cdf([z, z]) for z in rows["statistic"]], 1e-3)
    bound = (rows["estimate"] - rows["ci_lower"]) / rows["se"]
    assert both.cdf(bound.to_numpy()) == pytest.approx(0.95, abs=2e-5)


@pytest.mark.parametrize("adjust", ["holm", "dunnett"])
@pytest.mark.parametrize("alpha", [1e-4, 0.003, 0.02, 0.1, 0.4])
def test_adjusted_tests_and_intervals_agree(adjust, alpha):
    rows = analyze(two_arms(), adjust=adjust, alpha=alpha, method=["design", "ols"], alternative="two-sided").to_frame()
    assert (rows["p_value"] >= rows["p_unadjusted"]).all()
    assert rows["reject"].tolist() == (rows["ci_lower"] * rows["ci_upper"] > 0).tolist()
    assert (rows["ci_lower"].abs() > 1e-9).all()  # so no bound needed a nudge


def table(*cells):
    rows = [(s, arm, cell[i], 0, cell[i + 2]) for s, cell in enumerate(cells) for i, arm in enumerate("PT")]
    return pd.DataFrame(rows, columns=list(CELLS))


@pytest.mark.parametrize(
    ("cells", "options", "remedy"),
    [
        ([(120, 120, 1, 4), (120, 60, 1, 4)], {}, None),
        ([(30, 30, 1, 4), (30, 15, 1, 4)], {}, 'method="recommended" (moderated) holds'),
        ([(30, 30, 1, 4), (30, 15, 1, 4)], {"inference": "small-sample"}, None),
        ([(10, 10, 2, 2)] * 4, {}, 'method="recommended" (moderated) holds'),
        ([(12, 12, 1, 4), (12, 6, 1, 4)], {}, 'method="recommended" (moderated) holds'),
        ([(2, 3, 2.5, 1), *[(40, 30, 1.4, 1.4)] * 4], {}, 'method="recommended" (moderated) holds'),
        ([(10, 5, 1, 3)] * 8, {"inference": "small-sample"}, 'method="recommended" (moderated) holds'),
        ([(10, 5, 1, 3)] * 8, {"inference": "small-sample", "method": "design"}, None),
    ],
)
def test_the_small_cell_warning_points_to_what_holds_its_level(cells, options, remedy):
    found = caught(pt.analyze_summaries, table(*cells), control="P", **options)
    assert set(found) == ({errors.SmallCellWarning} if remedy else set())
    assert not remedy or remedy in found[errors.SmallCellWarning]


def test_direct_warns_only_where_the_ratio_changes():
    assert errors.DriftBiasWarning in caught(analyze, make_trial(), method="direct")
    assert not caught(analyze, make_trial([(200, 100), (400, 200)]), method="all")


def test_a_forgotten_stage_column_is_pointed_out():
    assert "name it with `stage`" in caught(analyze, make_trial(), stage=None)[errors.ConcurrencyWarning]


@pytest.mark.parametrize(("inference", "level"), [("asymptotic", 0.0826), ("small-sample", 0.0554)])
def test_check_level_finds_the_designs_figures(inference, level):
    cells = table((12, 12, 1, 4), (12, 6, 1, 4)).assign(mean=[0, 5, 1, 6])
    row = pt.analyze_summaries(cells, control="P", check_level=True, inference=inference, margin=1).to_frame().loc[0]
    assert row["simulated_level"] == pytest.approx(level, abs=4 * row["simulated_level_se"])


def test_check_level_of_a_binary_outcome_against_enumeration():
    data = pd.DataFrame({"stage": 1, "arm": ["P"] * 20 + ["T"] * 10, "y": [1] * 5 + [0] * 15 + [1] * 4 + [0] * 6})
    row = analyze(data, endpoint="binary", event=1, check_level=True).to_frame().loc[0]
    c, t = np.meshgrid(np.arange(21), np.arange(11))
    chance = stats.binom.pmf(c, 20, 0.3) * stats.binom.pmf(t, 10, 0.3)
    se = np.sqrt(c * (20 - c) / 20**3 + t * (10 - t) / 10**3)
    exact = chance[(se > 0) & (t / 10 - c / 20 >= 1.6448536 * se)].sum() / chance[se > 0].sum()
    assert row["simulated_level"] == pytest.approx(exact, abs=4 * row["simulated_level_se"])


def test_json_is_strict_and_states_the_defaults():
    content = json.loads(json.dumps(analyze(make_trial()).to_dict(), allow_nan=False))
    assert (content["results"][0]["df"], content["results"][0]["ci_upper"], content["schema"]) == (None, None, 1)
    assert content["settings"].items() >= {"method": ["estimated"], "alternative": "greater", "alpha": 0.05}.items()


def test_the_input_is_left_unchanged_and_its_index_is_ignored():
    data = make_trial().set_axis([7] * 230)
    before = data.copy()
    assert analyze(data).to_frame().equals(analyze(make_trial()).to_frame())
    pd.testing.assert_frame_equal(data, before)


def test_a_printed_plan_repeats_the_analysis(tmp_path):
    data = make_trial(arm='"é" = x').assign(day=lambda d: d["stage"] * 10)
    windows = pd.DataFrame({"arm": ['"é" = x'], "open": [15], "close": [None]})
    data = data[(data["stage"] > 1) | (data["arm"] == "P")]
    options = {"date": "day", "windows": windows, "method": "all", "weights": {2: 0.3, 3: 0.7}, "margin": 0.1}
    first = analyze(data, **options)
    (plan := tmp_path / "plan.toml").write_text(first.to_plan(), encoding="utf-8")
    assert pt.analyze(data, plan=plan).to_dict() == first.to_dict()
    assert pt.analyze(data, plan=plan, **COLUMNS).to_plan() == first.to_plan()
    with pytest.raises(pt.InputError, match="already fixes alpha"):
        pt.analyze(data, plan=plan, alpha=0.1)
    with pytest.raises(pt.InputError, match="already fixes where"):
        pt.analyze(data, plan=plan, where="stage=2")


def test_the_signature_shows_the_options_as_keywords():
    parameter = inspect.signature(pt.analyze).parameters["alpha"]
    assert (parameter.kind, parameter.default) == (parameter.KEYWORD_ONLY, 0.05)


@pytest.mark.parametrize(
    ("write", "form"),
    [
        (lambda stage: stage / 3, None),
        (lambda stage: 1_650_000_000_001 + stage, "number"),
        (lambda stage: 44_000 + stage, "excel"),
        (lambda stage: f"0{stage}/04/2022", "dmy"),
        (lambda stage: f"0{stage}|04|2022", "%d|%m|%Y"),
    ],
)
def test_a_printed_plan_keeps_its_windows_exactly(tmp_path, write, form):
    data = make_trial([(9, 0), (20, 20), (20, 10), (7, 0)]).assign(day=lambda d: d["stage"].map(write))
    windows = pd.DataFrame({"arm": ["T"], "open": [write(2)], "close": [write(3)]})
    first = analyze(data, date="day", windows=windows, date_format=form)
    (plan := tmp_path / "plan.toml").write_text(first.to_plan(), encoding="utf-8")
    assert pt.analyze(data, plan=plan).to_dict() == first.to_dict()
