"""The second program's figures behind the pictures: against R's own packages, and against ours."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis import run
from pt_bridge.analysis.plan import make_settings
from pt_bridge.analysis.run import run_analysis
from pt_bridge.validation.coverage import OF_PICTURES
from pt_bridge.validation.r.analysis import r_analyses
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.curves import curve_checks
from pt_bridge.validation.r.inputs import Case
from tests.helpers import COLUMNS, analyze, close, in_r, make_trial
from tests.trials import MODELS, TIMES, VISITS, mixed, profiles
from tests.validation.faults import after
from tests.validation.records import failed, rscript

pytestmark = pytest.mark.r
SURVIVAL = TIMES | {"outcome": "time", "competing": 2}


def second_program(data, folder, table, *flags):
    data.to_csv(folder / "trial.csv", index=False)
    words = "--outcome time --arm arm --control P --endpoint survival --event 1 --method stratified --table"
    done = rscript(folder / "trial.csv", *words.split(), table, *flags)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(StringIO(done.stdout)).sort_values("arm", kind="stable")


def test_with_one_unit_the_curves_and_numbers_at_risk_are_survfits(tmp_path):
    data = mixed().assign(died=lambda rows: (rows["status"] == 1) * 1)
    fit = "fit <- survfit(Surv(time, died) ~ arm, d)"
    curves = second_program(data, tmp_path, "curves", "--status", "died").query("x > 0")
    expected = in_r(f"{fit}; list(fit$time, fit$surv, fit$n.censor > 0)", "survival", data=data).reshape(3, -1)
    assert close(expected, abs=1e-14) == curves[["x", "y", "censored"]].to_numpy(float).T
    counts = second_program(data, tmp_path, "curve_counts", "--status", "died")
    times = ", ".join(map(str, counts["x"].unique()))
    assert counts["n"].tolist() == list(
        in_r(f"{fit}; summary(fit, c({times}), extend = TRUE)$n.risk", "survival", data=data)
    )


def test_with_one_unit_the_cumulative_incidence_is_cmprsks(tmp_path):
    data = mixed()
    curves = second_program(data, tmp_path, "curves", "--status", "status", "--competing", 2).query("x > 0")
    code = """fit <- cuminc(d$time, d$status, d$arm)
        lapply(c("P", "T"), function(arm) timepoints(fit, unique(d$time[d$arm == arm]))$est[paste(arm, 1), ])"""
    assert curves["y"].to_numpy() == close(in_r(code, "cmprsk", data=data), abs=1e-14)


def case(data, **options):
    options = COLUMNS | {"method": "stratified"} | options
    options = {name: value for name, value in options.items() if value is not None}
    return Case(data, options, None, run_analysis(data, make_settings(options, None, False)))


def awkward_trials(seed):
    rng, plain = np.random.default_rng(seed), make_trial(seed=seed)
    many, long = mixed(seed, 3, 900), profiles(seed=seed)
    thin = make_trial([(9, 9), (4, 1), (9, 9), (3, 0)], seed).assign(
        y=lambda d: d["y"].mask(d.index.isin(range(18, 22)))
    )
    dated = mixed(seed).assign(day=lambda d: np.sort(rng.uniform(0, 90, len(d))), other=lambda d: rng.random(len(d)))
    dated["arm"] = dated["arm"].mask((dated["other"] < 0.3) & dated["day"].between(20, 70), "U")
    yield case(plain.assign(y=np.exp(4 * plain["y"]) * rng.choice([-1, 1], len(plain))))
    yield case(plain.assign(y=1e6 + plain["y"].round(1)))
    yield case(plain.assign(y=plain["y"] * (plain.index % 6 == 0)))
    yield case(thin, method="estimated", sparse="merge")
    yield case(many.assign(time=many["time"] + rng.random(len(many))), **SURVIVAL, strata="kind")
    yield case(dated, **MODELS["ordinal"], stage=None, date="day")
    yield case(dated, **MODELS["logistic"], date="day", control=["P", "U"])
    paused = pd.DataFrame({"arm": "T", "open": [0, 40], "close": [35, 90]})
    yield case(dated.query("arm == 'P' or (arm == 'T' and not 35 < day < 40)"), date="day", windows=paused)
    yield case(long[(long["stage"] == 1) | (long["visit"] != 2) | (long["arm"] == "P")], **VISITS)


def of_the_pictures(checks):
    return [one for one in checks if one.key.endswith(OF_PICTURES)]


def test_both_programs_agree_on_awkward_trials():
    cases = [one for seed in range(3) for one in awkward_trials(seed)]
    assert len(cases[4].fitted.result.curves.query("arm == 'control'")) == 1001
    for checks in r_analyses(cases, Bridge())[0]:
        assert [one for one in of_the_pictures(checks) if one.status != "passed"] == []
        assert 14 < len(of_the_pictures(checks)) < 40


def test_a_merged_stage_that_gives_no_control_is_not_shaded():
    data = make_trial([(9, 9), (0, 3), (9, 9)])
    assert analyze(data, sparse="merge").timeline.query("kind == 'used'")["start"].tolist() == [-0.5, 1.5]


@pytest.fixture(scope="module")
def answered():
    one = case(mixed(), **SURVIVAL)
    return one.fitted, r_analyses([one], Bridge())[1][0]


@pytest.mark.parametrize("table", OF_PICTURES)
def test_any_wrong_figure_and_any_lacking_or_extra_row_fails(table, answered):
    fitted, found = answered
    right = pd.DataFrame(found[table])

    def failures(rows):
        return [one for one in curve_checks("r", fitted, found | {table: rows}) if one.status == "failed"]

    assert failures(right) == []
    for rows in (right[1:], pd.concat([right, right[-1:]]), right[right.iloc[:, 1] != right.iloc[0, 1]]):
        assert [one.quantity for one in failures(rows)] == ["points"]
    for name in right.select_dtypes("number"):
        for row in range(0, len(right), 3):
            for wrong in (right.loc[row, name] + 1e-6, np.nan):
                changed = right.assign(**{name: right[name].mask(right.index == row, wrong)})
                assert name in [one.quantity for one in failures(changed)]


def test_validate_fails_a_picture_whose_arms_are_swapped(monkeypatch):
    def swapped(tables):
        return tables | {"curves": tables["curves"].replace({"arm": {"treatment": "control", "control": "treatment"}})}

    after(run, "plot_tables", swapped)(monkeypatch)
    assert failed(pt.validate(mixed(), **COLUMNS | MODELS["ordinal"], against="r"), "r") == {"y"}
