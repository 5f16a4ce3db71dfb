"""Tables as study reports, SAS and R print them."""

import json
import math
import random
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pt_bridge as pt
from tests.helpers import PLATCOV, analyze, cli, in_r, make_trial, platcov, shared


def wald(estimate, se, log=False, alpha=0.05):
    back, centre = (math.exp, math.log(estimate)) if log else (float, estimate)
    half = stats.norm.isf(alpha / 2) * se
    figures = {"estimate": estimate, "se": se, "statistic": centre / se, "df": math.inf}
    limits = {"ci_lower": back(centre - half), "ci_upper": back(centre + half)}
    return figures | {"p_value": 2 * stats.norm.sf(abs(centre) / se)} | limits


def ours(estimate, se, log=False, **others):
    counts = {"n_treatment": 295, "n_control": 307, "events_treatment": 27, "events_control": 52}
    return pd.DataFrame([{"treatment": "Drug", "control": "Placebo"} | wald(estimate, se, log) | counts | others])


DIFFERENCE = ours(-0.3534, 0.1794)  # (-0.70502, -0.00178), z -1.96990, p 0.04885
RATIO = ours(4.9202, 0.23834, log=True)  # (3.08395, 7.84980), p 2.306e-11


def compared(result, cells, **options):
    """Their one row has these cells, and the estimate and the p-value need not be among them."""
    theirs = pd.DataFrame([{"Treatment": "Drug", "statistic": result["statistic"][0]} | cells])
    skip = [] if options.pop("whole", False) else ["estimate", "p_value"]
    return pt.compare(result, theirs, **({"skip": skip} | options))


def with_status(record, status):
    return set(record.checks.query("status == @status")["quantity"]) - {"statistic"}


def agreed(result, cells, **options):
    record = compared(result, cells, **options)
    assert not with_status(record, "failed"), str(record)
    assert record.coverage == {}
    return with_status(record, "passed") - {"ci_level"}


LIMITS = {"ci_lower", "ci_upper"}


@pytest.mark.parametrize(
    "heading", ["95% CI", "CI", "95 % C.I.", "95% Confidence Interval", "X95..CI", "CI95", "(95% CI) [1]", "conf.int",
                "Two-sided 95% CI", "95% CI for the difference", "95% CI (lower, upper)", "95%\nCI"]
)  # fmt: skip
def test_an_interval_in_one_cell(heading):
    assert agreed(DIFFERENCE, {heading: "(-0.705, -0.002)"}) == LIMITS
    assert with_status(compared(DIFFERENCE, {heading: "(-0.705, 0.002)"}), "failed") == {"ci_upper"}


@pytest.mark.parametrize(
    "cell", ["-0.71 to -0.00", "[−0.705; −0.002]", "(–0.705, –0.002)", "-0.705--0.002", "-0.705 – -0.002",
             "(-0.705,-0.002)", "(-0,705; -0,002)", "(-.705, -.002)*", "(− 0.705, − 0.002)", "-0·705 to -0·002"]
)  # fmt: skip
def test_signs_and_separators(cell):
    assert agreed(DIFFERENCE, {"95% CI": cell}) == LIMITS


@pytest.mark.parametrize("cell", ["-0.705-0.002", "-0.705–0.002", "-0.705 - 0.002", "(-0.002, -0.705)", "(-0.705, NE)"])
def test_a_dash_between_limits_is_no_sign(cell):
    assert "ci_upper" in with_status(compared(DIFFERENCE, {"95% CI": cell}), "failed")


@pytest.mark.parametrize(
    "pair", [("LCL", "UCL"), ("2.5 %", "97.5 %"), ("X2.5..", "X97.5.."), ("lower .95", "upper .95"), ("lwr", "upr"),
             ("Lower 95% CL", "Upper 95% CL"), ("95% CI (lower)", "95% CI (upper)"), ("LowerCL", "UpperCL"),
             ("Lower 2.5%", "Upper 97.5%"), ("lower..95", "upper..95"), ("CI_low", "CI_high"), ("LowerExp", "UpperExp")]
)  # fmt: skip
def test_an_interval_in_two_cells(pair):
    assert agreed(RATIO, dict(zip(pair, ("3.08", "7.85"), strict=True)), decimals=2) == LIMITS
    assert with_status(compared(RATIO, dict(zip(pair, ("7.85", "3.08"), strict=True)), decimals=2), "failed") == LIMITS


@pytest.mark.parametrize(
    "cells",
    [
        {"90% CI": "3.08-7.85"},
        {"HR (90 percent CI)": "4.92 (3.08, 7.85)"},
        {"5 %": 3.08, "95 %": 7.85},
        {"lower .975": 3.08},
        {"CI": "99% CI: 3.08, 7.85"},
    ],
)
def test_another_level_fails_though_the_limits_agree(cells):
    assert with_status(compared(RATIO, cells), "failed") == {"ci_level"}
    assert compared(RATIO, cells, skip=["estimate", "p_value", "ci_level"]).passed


def test_a_level_that_our_table_does_not_tell_is_named():
    record = compared(RATIO.drop(columns="se"), {"90% CI": "3.08-7.85"})
    assert record.verdict.endswith("Covered in part: their '90% CI'.")


def test_of_two_intervals_that_at_our_level_is_compared():
    record = compared(RATIO, {"90% CI": "(3.32, 7.28)", "95% CI": "(3.08, 7.85)"})
    assert (record.passed, list(record.coverage)) == (True, ["their '90% CI'"])


@pytest.mark.parametrize(
    ("cells", "quantities"),
    [
        ({"N": 295}, "n_treatment"),
        ({"N": 602}, "n_total"),
        ({"Total N": 602, "nevent": 79}, "n_total events_total"),
        ({"N (Drug)": 295, "N (Placebo)": 307}, "n_treatment n_control"),
        ({"n_trt": 295, "Control N": 307, "Events, control": 52}, "n_treatment n_control events_control"),
        ({"n T/C": "295/307", "Events T/C": "27/52"}, "n_treatment n_control events_treatment events_control"),
        ({"N": "295/307", "Events": "27/52"}, "n_treatment n_control events_treatment events_control"),
        ({"n": 27, "N": 295}, "events_treatment n_treatment"),
        ({"n/N (%)": "27/295 (9.2%)"}, "events_treatment n_treatment percent_treatment"),
        ({"Events/Total": "27/295"}, "events_treatment n_treatment"),
        ({"Events, n (%)": "27 (9.15)"}, "events_treatment percent_treatment"),
        ({"Placebo": "52/307 (17%)"}, "events_control n_control percent_control"),
        ({"Control": "52 / 307"}, "events_control n_control"),
        ({"Comparator": "PLACEBO"}, "control"),
        ({"se(coef)": 0.179}, "se"),
    ],
)
def test_counts_and_the_comparator(cells, quantities):
    assert agreed(DIFFERENCE, cells) == set(quantities.split())


@pytest.mark.parametrize(
    ("cells", "wrong"),
    [
        ({"N": 307}, "n_treatment"),
        ({"N (Placebo)": 295}, "n_control"),
        ({"Total N": 295}, "n_total"),
        ({"Events": 52}, "events_treatment"),
        ({"n/N (%)": "27/295 (9.3%)"}, "percent_treatment"),
        ({"Comparator": "Aspirin 75 mg"}, "control"),
    ],
)
def test_a_newly_matched_column_fails_and_can_be_skipped_by_either_name(cells, wrong):
    assert with_status(compared(DIFFERENCE, cells, rtol=0.1), "failed") == {wrong}
    for name in (wrong, *cells):
        assert compared(DIFFERENCE, cells, skip=["estimate", "p_value", name]).passed


def test_a_bare_n_means_the_same_in_every_row():
    both = pd.concat([DIFFERENCE, DIFFERENCE.assign(treatment="Other")])
    theirs = both[["treatment", "estimate", "p_value"]]
    assert [pt.compare(both, theirs.assign(N=n)).passed for n in ([295, 295], [602, 602], [295, 602])] == [1, 1, 0]


@pytest.mark.parametrize(
    ("result", "cells", "quantities"),
    [
        (RATIO, {"HR (95% CI)": "4.92 (3.08, 7.85)", "P": "<0.0001"}, LIMITS),
        (RATIO, {"Hazard ratio": "4.92 (95% CI 3.08–7.85)", "p-value": "p < .001"}, LIMITS),
        (RATIO, {"HR..95..CI.": "4.92 [3.08; 7.85]", "p-value": "2.3 × 10⁻¹¹"}, LIMITS),
        (RATIO, {"exp(-coef)": "x", "exp(coef)": 4.92, "Pr(>|z|)": 2.31e-11}, set()),
        (DIFFERENCE, {"Estimate (SE)": "−0.35 (0.18)", "p-value": "0.0488*"}, {"se"}),
        (DIFFERENCE, {"Estimate": "-0.353 ± 0.179", "p-value²": "0.05†"}, {"se"}),
        (DIFFERENCE, {"LS mean difference vs Placebo (SE) [95% CI]": "-0.35 (0.18) [-0.71, 0.00]", "p": 0.049},
         {"se", *LIMITS}),
        (DIFFERENCE, {"Risk difference, % (95% CI)": "-35.3 (-70.5, -0.2)", "p": 0.049}, LIMITS),
    ],
)  # fmt: skip
def test_the_cells_of_a_report(result, cells, quantities):
    assert agreed(result, cells, decimals=2, whole=True) == {"estimate", "p_value", *quantities}


def test_a_part_of_a_cell_that_we_lack_is_named():
    record = compared(DIFFERENCE, {"Estimate (SD)": "-0.35 (0.18)"}, skip="p_value")
    assert (with_status(record, "passed"), record.coverage) == ({"estimate"}, {"their 'Estimate (SD)'": "in part"})


def test_not_estimable_agrees_only_with_what_we_could_not_estimate():
    assert with_status(compared(RATIO, {"HR": "NE", "95% CI": "NE"}, skip="p_value"), "failed") == {"estimate", *LIMITS}
    none = RATIO.assign(estimate=math.inf, ci_upper=math.inf)
    record = compared(none, {"HR (95% CI)": "NE (3.08, NE)"}, skip="p_value")
    assert (record.verdict[:10], with_status(record, "passed")) == ("NOT PASSED", {"ci_lower"})


@pytest.mark.parametrize(
    ("estimate", "decimals", "passes"),
    [("-0.353", 2, True), ("-0.354", 2, False), ("-0.35", 3, False), ("-0.35", "2sf", True), ("-0.35", "3sf", False),
     ("-3.53E-01", 2, True), ("-0.3500", 2, True), ("-0.35", None, False)],
)  # fmt: skip
def test_a_value_is_held_to_the_finer_of_its_own_and_the_stated_precision(estimate, decimals, passes):
    assert compared(DIFFERENCE, {"Estimate": estimate}, decimals=decimals, skip="p_value").passed == passes


def test_a_limit_that_lost_its_final_zeros_is_held_to_the_decimals_of_the_other():
    for cells in ({"LCL": 3.1, "UCL": 7.85}, {"CI": "(3.1, 7.85)"}):
        assert with_status(compared(RATIO, cells, decimals=2), "failed") == {"ci_lower"}
    assert agreed(RATIO, {"LCL": 3.1, "UCL": 7.8}, decimals=2) == LIMITS


def test_significant_figures(tmp_path):
    large = ours(1234.5, 617.0)  # (25.20, 2443.80)
    large.to_csv(path := tmp_path / "ours.csv", index=False)
    (theirs := tmp_path / "theirs.csv").write_text("Estimate,Lower,Upper,p,N\n1230,25.2,2440,0.0454,295\n")
    done = json.loads(cli("compare", path, theirs, "--decimals", "3sf", "--format", "json").stdout)
    assert (done["passed"], cli(*shlex.split(done["provenance"]["command"])[1:]).exit_code) == (True, 0)
    assert not pt.compare(large, theirs, decimals="4sf").passed
    assert agreed(ours(12.34, 1.27), {"95% CI": "(9.85, 14.8)"}, decimals=2) == LIMITS


def test_the_ratio_goes_before_its_log():
    logs = {"Estimate": 1.5933, "StdErr": 0.2383, "Lower": 1.1262, "Upper": 2.0605, "ProbChiSq": "<.0001"}
    cells = logs | {"HazardRatio": 4.92, "HRLowerCL": 3.084, "HRUpperCL": 7.85}
    record = compared(RATIO, cells, decimals=3, whole=True)
    assert record.verdict.startswith("PASSED")
    assert record.verdict.endswith("Not covered: their 'Estimate', their 'Lower', their 'Upper'.")
    assert not compared(RATIO, cells | {"HazardRatio": 4.93}, decimals=3, whole=True).passed
    assert compared(ours(1.5933, 0.2383), {"Estimate": 1.5933, "HazardRatio": 4.92}, skip="p_value").passed


TWO = pd.concat([DIFFERENCE, ours(0.9, 0.2, treatment="High Drug")], ignore_index=True)


def labelled(labels, column="contrast", result=TWO, **options):
    return pt.compare(result, result[["estimate", "p_value"]].assign(**{column: labels}), **options)


@pytest.mark.parametrize("column", ["contrast", "Treatment", "Comparison", ""])
@pytest.mark.parametrize(
    "form", ["{} - Placebo", "({}) – Placebo", "{} vs. placebo", "{}/Placebo", "TRTP{}", "TRT01P {}", "factor(arm){}",
             "C(arm)[T.{}]", "TRTP {} vs Placebo", "arm{} - armPlacebo", 'relevel(factor(trt), "Placebo"){}']
)  # fmt: skip
def test_an_arm_in_a_contrast_or_a_term(form, column):
    labels = [form.format(arm) for arm in TWO["treatment"]]
    assert labelled(labels, column).verdict.endswith("not run.")
    assert [labelled(labels, column).passed, labelled(labels[::-1], column).passed] == [True, False]


@pytest.mark.parametrize("label", ["Drug - High Drug", "Drug - Aspirin", "No Drug", "AGE:TRTPDrug", "TRTPDrug:AGE"])
def test_a_label_that_is_not_just_our_arm_matches_no_row(label):
    assert "row" in with_status(labelled([label, "High Drug - Placebo"]), "failed")


def test_a_term_that_two_arms_fit_matches_neither():
    assert not labelled(["TRTPA", "TRTPPA"], result=TWO.assign(treatment=["A", "PA"])).passed


@pytest.mark.parametrize("label", ["Placebo - Drug", "Placebo vs Drug", "Placebo / Drug", "PBO - Drug"])
def test_a_reversed_contrast_never_passes_silently(label):
    beside = compared(DIFFERENCE, {"Comparison": label})
    for record in (labelled([label], result=DIFFERENCE), beside, labelled([label, "High Drug - Placebo"])):
        assert with_status(record, "failed") & {"direction", "row"}
    meant = labelled([label, "High Drug - Placebo"], rename={label: "Drug"})
    assert meant.passed
    assert meant.verdict.endswith(f"Not covered: the direction of their {label!r}.")


def test_a_description_and_a_column_called_t_pass_as_they_did_and_are_named():
    cells = {"Comparison": "Primary - Drug", "estimate": -0.3534, "T": 12}
    record = compared(DIFFERENCE, cells, skip="p_value")
    assert record.passed and set(record.coverage) == {"the direction of their 'Primary - Drug'", "their 'T'"}


def test_a_reversed_heading_fails():
    assert compared(DIFFERENCE, {"Difference (Drug - Placebo)": -0.3534}, skip="p_value").passed
    record = compared(DIFFERENCE, {"Difference (Placebo - Drug)": -0.3534}, skip="p_value")
    assert with_status(record, "failed") == {"direction"}
    meant = compared(DIFFERENCE, {"Difference (Placebo - Drug)": -0.3534}, skip=["p_value", "direction"])
    assert (meant.passed, list(meant.coverage)) == (True, ["the direction of their 'Difference (Placebo - Drug)'"])


def test_the_row_of_the_control_is_named_and_does_not_fail():
    rows = [["Placebo", 307, "1.00 (ref)", ""], ["Drug", 295, "4.92 (3.08, 7.85)", "<0.001"]]
    theirs = pd.DataFrame(rows, columns=["Arm", "N", "HR (95% CI)", "p"])
    assert pt.compare(RATIO, theirs).verdict.endswith("0 failed, 8 not run. Not covered: their row 'Placebo'.")
    assert not pt.compare(RATIO, theirs.assign(p="<0.001")).passed


def test_the_verdict_names_their_uncompared_figures_and_survives_storing(tmp_path):
    cells = {"": "1", "Mean (SD)": "1.2 (0.3)", "PARAMCD": "TRT01", "N": "295 patients", "95% CI": "", "df": 3}
    record = compared(DIFFERENCE, cells, skip=["estimate", "p_value", "df"])
    assert record.passed
    assert record.verdict.endswith("Not covered: their 'df', their 'N', their 'Mean (SD)'.")
    (path := tmp_path / "record.json").write_text(json.dumps(record.to_dict()))
    assert pt.load(path).verdict == record.verdict


@pytest.mark.parametrize(
    "cells",
    [{"Reference": "Table 14.2.1"}, {"Comparator": 1.23}, {"Comparator": "Placebo (N=307)"}, {"Interval": "0-5"},
     {"Treatment": "Drug (N=295)"}, {"HR": 4.9}, {"Group": [1, 2]}, {"Mean (95% CI)": "1.0 (0.5, 1.5)"}],
)  # fmt: skip
def test_a_column_that_only_looks_like_one_of_ours_is_named_and_does_not_fail(cells):
    record = compared(RATIO, {"estimate": 4.9202} | cells, skip="p_value")
    assert (record.passed, list(record.coverage)) == (True, [f"their {name!r}" for name in cells])


def test_the_size_of_a_model_of_all_arms():
    assert [labelled(TWO["treatment"]).passed, pt.compare(TWO, TWO.iloc[:, :7].assign(N=897)).passed] == [True, True]
    assert not pt.compare(TWO, TWO.iloc[:, :7].assign(N=898)).passed


def test_no_percentage_beside_no_events():
    both = TWO.assign(events_treatment=[0, 27])
    for cells in (["0/295", "27/295 (9.2%)"], ["0/295 (0.0%)", "27/295 (9.2%)"]):
        assert pt.compare(both, both.iloc[:, :7].assign(**{"n/N (%)": cells})).verdict.startswith("PASSED")


def test_a_mapped_column_may_hold_an_estimate_with_its_interval():
    ended = RATIO.assign(final_estimate=4.5, final_ci_lower=2.8, final_ci_upper=7.3)
    cells = {"HR (95% CI)": "4.50 (2.80, 7.30)"}
    assert "fits our final_estimate" in str(compared(ended, cells, skip="p_value"))
    record = compared(ended, cells, map={"final_estimate": "HR (95% CI)"})
    assert with_status(record, "passed") == {"final_estimate", "final_ci_lower", "final_ci_upper"}


def test_an_unreadable_estimate_is_refused():
    with pytest.raises(pt.InputError, match=r"'4.92 \(3.08 or 7.85\)' in row 1, which is not a number.*`skip`"):
        compared(RATIO, {"HR (95% CI)": "4.92 (3.08 or 7.85)"}, whole=True)


def interval_of(result, heading, limits, **options):
    theirs = result.to_frame()[["treatment", "estimate", "p_value"]]
    return pt.compare(result, theirs.assign(**{heading: "({:.4f}, {:.4f})".format(*limits)}), **options)


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("alpha", [0.025, 0.05])
def test_their_two_sided_interval_against_our_one_sided_one(alternative, alpha):
    import statsmodels.formula.api as smf

    result = analyze(data := make_trial(), method="ols", alternative=alternative, alpha=alpha)
    model = smf.ols("y ~ arm + C(stage)", data).fit()
    right, narrow = (model.conf_int(rate).loc["arm[T.T]"].to_numpy() for rate in (0.05, 0.1))
    for heading in ("95% CI", "CI"):
        record = interval_of(result, heading, right)
        assert (record.passed, record.coverage) == (True, {})
        for shift in ([0.001, 0], [0, 0.001]):
            assert not interval_of(result, heading, right + shift).passed
    assert not interval_of(result, "95% CI", narrow).passed
    assert interval_of(result, "90% CI", narrow).passed == (alpha == 0.05)


def test_the_far_limit_of_a_score_interval_is_named():
    data = make_trial().assign(y=lambda d: (d["y"] > 2).astype(int))
    options = {"endpoint": "binary", "event": 1, "method": "scas"}
    limits = analyze(data, alternative="two-sided", **options).results.loc[0, ["ci_lower", "ci_upper"]].to_numpy()
    result = analyze(data, alpha=0.025, **options)
    record = interval_of(result, "95% CI", limits)
    assert (record.passed, record.coverage) == (True, {"their '95% CI'": "in part"})
    assert not interval_of(result, "95% CI", limits + 0.001).passed


def test_a_look(tmp_path):
    make_trial([(50, 50)]).to_csv(data := tmp_path / "trial.csv", index=False)
    (plan := tmp_path / "plan.toml").write_text(
        'outcome = "y"\narm = "arm"\ncontrol = "P"\nmethod = "moderated"\nalternative = "two-sided"\n'
        "[monitoring]\nlooks = [0.5, 1.0]\npatients = 200\n"
    )
    look = pt.monitor(data, plan=plan, history=tmp_path / "looks.json")
    row = look.results.iloc[0]
    for heading, passes in (("95% repeated CI", True), ("99.7% CI", True), ("99% CI", False)):
        assert interval_of(look, heading, row[["ci_lower", "ci_upper"]]).passed == passes
    plain = stats.t.interval(0.95, row["df"], row["estimate"], row["se"])
    assert "fits a plain 95% interval" in str(interval_of(look, "95% CI", plain))
    look.to_frame().to_csv(path := tmp_path / "look.csv", index=False)
    assert pt.compare(look, path).passed


@pytest.mark.r
@pytest.mark.parametrize(
    "table", ["cbind(coef(summary(fit)), confint(fit))", "data.frame(coef(summary(fit)), confint(fit))"]
)
def test_lm_with_confint(table, tmp_path):
    path = tmp_path / "theirs.csv"
    code = f'fit <- lm(y ~ arm + factor(stage), d); write.csv({table}["armT", , drop = FALSE], "{path}"); 0'
    in_r(code, data=(data := make_trial()))
    record = pt.compare(analyze(data, method="ols", alternative="two-sided"), path)
    assert (record.passed, record.coverage) == (True, {})
    assert with_status(record, "passed") == {"estimate", "se", "p_value", "ci_level", *LIMITS}


@pytest.mark.r
def test_the_summary_of_coxph(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "theirs.csv"
    data = make_trial([(60, 70)]).assign(y=rng.exponential(size=130), died=rng.integers(2, size=130))
    fit = "s <- summary(coxph(Surv(y, died) ~ arm, d, eps = 1e-11))"
    in_r(
        f'{fit}; write.csv(cbind(coef(s), s$conf.int, n = s$n, nevent = s$nevent), "{path}"); 0', "survival", data=data
    )
    result = analyze(data, endpoint="survival", status="died", event=1, method="stratified", alternative="two-sided")
    record = pt.compare(result, path, rtol=1e-6)
    assert record.passed
    assert with_status(record, "passed") == {
        "estimate",
        "se",
        "p_value",
        "ci_level",
        "n_total",
        "events_total",
        *LIMITS,
    }


@pytest.mark.filterwarnings("ignore::pt_bridge.errors.PtBridgeWarning")
def test_the_shared_cases():
    options = {"alternative": "two-sided", "treatment": ["Fluoxetine", "Remdesivir"], "method": "ols", "sparse": "drop"}
    means = pt.analyze(platcov(), **PLATCOV, **options)
    for name, wrong in (("interval", LIMITS), ("limits", {"control", "n_treatment", *LIMITS})):
        assert with_status(pt.compare(means, shared(f"cases/their_{name}.csv"), decimals=3), "failed") == wrong
    assert pt.compare(means, shared("cases/their_decimals.csv"), decimals=2).passed
    columns = {"outcome": "AVAL", "censor": "CNSR", "arm": "TRTP", "control": "Placebo", "endpoint": "survival"}
    hazards = pt.analyze(shared("data/adtte.xpt"), **columns, method="stratified", alternative="two-sided")
    record = pt.compare(hazards, shared("cases/their_report.csv"), decimals=2)
    assert (record.passed, record.coverage) == (True, {})


def random_report(seed):
    """Our table, the options, and their columns: for each heading, a format and each row's figures as text."""
    rng = random.Random(seed)
    log, rows = rng.random() < 0.5, []
    for arm in rng.sample(["Drug", "Low-dose X", "10 mg", "A/B", "High Dose"], rng.randint(1, 3)):
        se, sizes = rng.uniform(0.1, 0.6), [rng.randint(40, 900) for _ in "tc"]
        effect = se * rng.gauss(0, 2.5)
        counts = {"n_treatment": sizes[0], "n_control": sizes[1], "events_treatment": rng.randint(1, 39)}
        rows.append(ours(math.exp(effect) if log else effect, se, log, treatment=arm, **counts))
    result = pd.concat(rows, ignore_index=True)
    places, p_places = rng.randint(2, 4), rng.randint(3, 4)
    between = rng.choice([", ", "; ", " to ", " – ", ","])
    interval = rng.choice(["({}%s{})", "[{}%s{}]"]) % between
    name = rng.choice(["HR", "Hazard ratio", "Estimate"] if log else ["Difference", "Estimate", "LS Mean Diff."])
    estimate, limits = {name: ("{}", "estimate")}, "ci_lower ci_upper"
    columns = rng.choice(
        [
            {f"{name} (95% CI)": ("{} " + interval, f"estimate {limits}")},
            {f"{name} (SE)": ("{} ({})", "estimate se"), "95% CI": (interval, limits)},
            estimate | {"LCL": ("{}", "ci_lower"), "UCL": ("{}", "ci_upper"), "SE": ("{}", "se")},
            estimate | {"2.5 %": ("{}", "ci_lower"), "97.5 %": ("{}", "ci_upper"), "z": ("{}", "statistic")},
        ]
    )
    columns[rng.choice(["p", "P-value", "Pr(>|z|)", "Probt"])] = (rng.choice(["{}", "{}*"]), "p_value")
    columns |= rng.choice(
        [
            {"N": ("{}", rng.choice(["n_treatment", "total"]))},
            {"n/N (%)": ("{}/{} ({}%)", "events_treatment n_treatment percent")},
            {"N (Placebo)": ("{}", "n_control"), "Events": ("{}", "events_treatment")},
            {"Mean (SD)": ("{} ({})", "statistic se")},
        ]
    )
    figures = result.assign(
        total=result["n_treatment"] + result["n_control"],
        percent=100 * result["events_treatment"] / result["n_treatment"],
    )
    own = {"p_value": p_places, "percent": 1} | dict.fromkeys(figures.select_dtypes(int), 0)
    records = figures.to_dict("records")
    printed = {
        heading: (form, [[f"{row[one]:.{own.get(one, places)}f}" for one in names.split()] for row in records])
        for heading, (form, names) in rng.sample(sorted(columns.items()), len(columns))
    }
    label, minus = rng.choice(["{}", "{} - Placebo", "TRTP{}", "{} vs Placebo"]), rng.choice("-−–")
    key = rng.choice(["Treatment", "contrast", "Arm"])

    def table():
        cells = {
            heading: [form.format(*(text.replace("-", minus) for text in row)) for row in texts]
            for heading, (form, texts) in printed.items()
        }
        return pd.DataFrame({key: list(map(label.format, result["treatment"]))} | cells)

    return result, {"decimals": rng.randint(2, min(places, p_places))}, printed, table


@pytest.mark.parametrize("seed", range(20))
def test_a_right_report_passes_and_any_wrong_figure_fails_or_is_named(seed):
    result, options, printed, table = random_report(seed)
    record = pt.compare(result, table(), **options)
    assert record.passed, str(record)
    assert set(record.coverage) <= {"their 'Mean (SD)'"}
    rng = random.Random(seed)
    for heading, (_, texts) in printed.items():
        row = rng.choice(texts)
        for part, right in enumerate(row):
            places = len(right.partition(".")[2])
            # Two units, since one may stay within half a unit of ours. A final 0 could be padding.
            wrong = (f"{float(right) + step * 10.0**-places:.{places}f}" for step in (2, 3))
            row[part] = next(text for text in wrong if not text.endswith("0"))
            record = pt.compare(result, table(), **options)
            assert record.verdict.startswith("FAILED") or f"their {heading!r}" in record.verdict, table()
            row[part] = right


def lone(cells, result=DIFFERENCE, **options):
    return pt.compare(result, result[["estimate", "p_value"]].assign(**cells), **options)


@pytest.mark.parametrize(
    ("column", "label"),
    [*((column, "Aspirin") for column in ("Treatment group", "TRT01P", "Group", "Drug", "Study arm")),
     ("Comparison", "Aspirin vs Placebo"), ("contrast", "Aspirin - Placebo")],
)  # fmt: skip
def test_a_lone_row_of_another_arm_fails_unless_it_is_renamed(column, label):
    record = lone({column: label})
    assert record.verdict.startswith("FAILED") and "rename" in str(record)
    assert lone({column: label}, rename={label: "Drug"}).passed


@pytest.mark.parametrize(
    ("column", "label"),
    [("term", "trt"), ("term", "armAspirin"), ("Name", "Aspirin"), ("Group", "All patients"), ("TRT01P", "Active"),
     ("TRT01P", "Drug X"), ("Comparison", "Active vs Placebo"), ("Label", "Primary - Drug")],
)  # fmt: skip
def test_a_lone_label_that_may_be_ours_is_named(column, label):
    record = lone({column: label})
    assert record.passed and [repr(label) in part for part in record.coverage] == [True]


@pytest.mark.parametrize(
    ("against", "passes", "named"),
    [("vs Aspirin", False, 0), ("Aspirin - Placebo", False, 0), ("vs PBO", True, 1), ("vs Placebo", True, 0)],
)
def test_the_arms_in_a_heading(against, passes, named):
    cells = {f"Difference ({against})": -0.3534}
    record = compared(DIFFERENCE, cells, skip="p_value")
    assert (record.passed, len(record.coverage)) == (passes, named)
    assert compared(DIFFERENCE, cells, skip=["p_value", "direction"]).passed


ONE_SIDED = DIFFERENCE.assign(p_value=0.024425, ci_lower=-math.inf)


@pytest.mark.parametrize(
    ("result", "other", "heading"),
    [(DIFFERENCE, ONE_SIDED, "One-sided p-value"), (DIFFERENCE, ONE_SIDED, "p (1-tailed)"),
     (ONE_SIDED, DIFFERENCE, "Two-sided p-value"), (ONE_SIDED, DIFFERENCE, "Pr > |t|")],
)  # fmt: skip
def test_our_p_value_under_the_other_sides_fails(result, other, heading):
    record = compared(result, cells := {heading: result["p_value"][0]}, skip="estimate")
    assert with_status(record, "failed") == {"sides"} and 'skip="sides"' in str(record)
    assert compared(result, cells, skip=["estimate", "sides"]).passed
    assert compared(other, {heading: other["p_value"][0]}, skip="estimate").passed
    assert compared(result.assign(p_value=1e-9), {heading: "<.0001"}, skip="estimate").passed


def test_a_renamed_arm_is_ours_in_a_contrast_too():
    assert lone({"Treatment": "XR-7", "Comparison": "XR-7 vs Placebo"}, rename={"XR-7": "Drug"}).passed


def test_of_two_p_values_that_of_our_sides_is_compared():
    record = compared(DIFFERENCE, {"One-sided p": 0.024, "Two-sided p": 0.049}, skip="estimate", decimals=3)
    assert (record.passed, list(record.coverage)) == (True, ["their 'One-sided p'"])


@pytest.mark.parametrize(
    ("column", "right", "wrong", "quantity"),
    [("Significant", "Yes", "No", "reject"), ("Conclusion", "Significant", "Not significant", "reject"),
     ("Alpha", 0.05, 0.1, "ci_level"), ("conf.level", 0.95, 0.9, "ci_level")],
)  # fmt: skip
def test_a_stated_conclusion_or_alpha_must_be_ours(column, right, wrong, quantity):
    result, limits = DIFFERENCE.assign(reject=True), {"LCL": -0.705, "UCL": -0.002}
    assert agreed(result, limits | {column: right}) >= LIMITS
    assert with_status(compared(result, limits | {column: wrong}), "failed") == {quantity}
    for name in (column, quantity):
        assert compared(result, limits | {column: wrong}, skip=["estimate", "p_value", name]).passed


@pytest.mark.parametrize("cells", [{"Conclusion": "Superior"}, {"Alpha": 0.1}, {"alternative": "less"}])
def test_a_statement_that_is_not_compared_is_named(cells):
    record = compared(DIFFERENCE.assign(reject=True), cells)
    assert (record.passed, list(record.coverage)) == (True, [f"their {name!r}" for name in cells])


def test_the_sides_of_an_interval():
    assert agreed(DIFFERENCE, {"One-sided 97.5% UCL": -0.002}) == {"ci_upper"}
    assert with_status(compared(DIFFERENCE, {"One-sided 95% UCL": -0.002}), "failed") == {"ci_level"}
    assert agreed(ONE_SIDED, {"95% CI": "(-0.705, -0.002)", "Alpha": 0.025}) == LIMITS


def test_a_coarser_se_needs_its_own_decimals_as_its_note_says():
    assert 'decimals="se=2"' in str(compared(DIFFERENCE, {"SE": "0.18"}, decimals=3))
    assert agreed(DIFFERENCE, {"SE": "0.18"}, decimals=[3, "se=2"]) == {"se"}


@pytest.mark.parametrize(("cell", "passes"), [("50%", True), ("50.3%", True), ("51%", False), ("0.503%", False)])
def test_a_fraction_in_percent(cell, passes):
    assert lone({"Information fraction": cell}, DIFFERENCE.assign(information_fraction=0.503)).passed == passes
