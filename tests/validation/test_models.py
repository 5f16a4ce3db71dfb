"""`validate` for the methods that keep small units, the permutation test, and what came with them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis import fit
from pt_bridge.endpoints.base import Endpoint
from pt_bridge.endpoints.binary.stages import BinaryStages
from pt_bridge.endpoints.continuous.stages import MeanStages, ModelStages
from pt_bridge.endpoints.ordinal.endpoint import OrdinalStages
from pt_bridge.endpoints.survival.endpoint import Survival
from pt_bridge.endpoints.survival.stages import SurvivalStages
from pt_bridge.estimators import permutation
from pt_bridge.estimators.cells import NotEstimableError
from pt_bridge.trial import comparison
from pt_bridge.trial.calendar import Calendar
from pt_bridge.trial.outcomes import read_covariates
from pt_bridge.validation.qualification.trials import analyses
from tests.helpers import COLUMNS, PLATCOV, platcov, shared
from tests.validation.records import assert_passed, failed, rscript

BOTH = ["statsmodels", "r"]
BINARY = {"outcome": "response", "endpoint": "binary", "event": 1}
ORDINAL = {"outcome": "grade", "endpoint": "ordinal"}
SURVIVAL = {"outcome": "weeks", "endpoint": "survival", "censor": "censored"}
PERMUTED = {"inference": "permutation", "permutations": 199}
INDO = {"outcome": "outcome", "arm": "rx", "control": "0_placebo", "endpoint": "binary", "event": "1_yes"}


def unfriendly(n=150, stages=14, seed=3):
    """Tiny units and heavy ties. Stage 1 has no events, and neither has the category "rare"."""
    rng = np.random.default_rng(seed)
    arm, stage, x = rng.choice(["P", "P", "T", "U"], n), rng.integers(1, stages + 1, n), rng.normal(size=n).round(1)
    kind = rng.choice(["common", "usual", "rare"], n, p=[0.5, 0.44, 0.06])
    z = rng.normal(size=n) + 0.6 * x + 0.5 * (arm == "T")
    possible = (stage > 1) & (kind != "rare")
    return pd.DataFrame({"arm": arm, "stage": stage, "x": x, "kind": kind, "twice": 2 * x, "y": z.round()}).assign(
        skewed=np.exp(z),
        response=((z > 0) & possible).astype(int),
        grade=np.digitize(z, [-0.7, 0.2, 1]) * possible,
        weeks=np.floor(rng.exponential(4 * np.exp(-z / 3))),
        censored=np.where(possible, rng.choice(3, n, p=[0.6, 0.2, 0.2]), 1),
    )


def seeded(name):
    return analyses()[name]


def checked(record, reference):
    """The methods whose estimates this reference confirmed."""
    rows = record.checks.query("reference == @reference and status == 'passed' and quantity == 'estimate'")
    return set(rows["key"].str.split(", ").str[-1])


@pytest.mark.r
def test_platcov_from_its_dates():
    options = PLATCOV | {"stage": None, "date": "Rand_date", "method": "moderated"}
    record = pt.validate(platcov(), **options, against=BOTH)
    assert_passed(record, *BOTH)
    estimates = record.checks.query("quantity == 'estimate' and status == 'passed'")["key"]
    assert estimates.str.split(", ").str[-1].value_counts().to_dict() == {"moderated": 2 * 7, "arms": 7 * 2}


@pytest.mark.r
@pytest.mark.parametrize(
    ("options", "against"),
    [
        ({"outcome": "TD", "endpoint": "survival", "status": "DIED", "event": 1, "covariate": "AGE"}, BOTH),
        ({"outcome": "OCCODE", "endpoint": "ordinal", "missing": [0, 8, 9], "covariate": "RCONSC"}, ["r"]),
    ],
)
def test_ist_by_hospital(options, against):
    data = pd.read_csv(shared("data/ist_subset.csv")).query("TD >= 0")
    record = pt.validate(data, arm="RXHEP", control="N", treatment="L", strata="HOSPNUM", **options, against=against)
    assert_passed(record, *against)


@pytest.mark.r
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("indo_rct.csv", INDO | {"measure": "or", "stage": "site", "covariate": ["age", "gender"]}),
        (
            "strep_tb.csv",
            {"outcome": "rad_num", "arm": "arm", "control": "Control", "endpoint": "ordinal", "strata": "gender"}
            | {"covariate": "baseline_condition"},
        ),
        (
            "adtte.xpt",
            {"outcome": "AVAL", "arm": "TRTAN", "control": 0, "endpoint": "survival", "censor": "CNSR"}
            | {"strata": "SEX", "covariate": "AGE", "factor": "AGEGR1N", "ties": "breslow"},
        ),
    ],
)
def test_real_trials_with_covariates(file, options):
    assert_passed(pt.validate(shared(f"data/{file}"), **options, against=BOTH), *BOTH)


@pytest.mark.r
@pytest.mark.parametrize(
    ("options", "in_statsmodels"),
    [
        ({"method": "moderated,stratified", "adjust": "dunnett"}, {"moderated", "stratified"}),
        ({"method": "stratified", "covariate": ["x", "twice", "stage"], "inference": "small-sample"}, {"stratified"}),
        (PERMUTED | {"method": "moderated,stratified", "alternative": "two-sided"}, {"moderated", "stratified"}),
        (PERMUTED | {"method": "iptw,estimated,ols", "sparse": "merge", "outcome": "skewed", "null_value": 0.3}, None),
        (BINARY | {"measure": "or", "covariate": ["x", "kind"], "adjust": "dunnett"}, {"stratified"}),
        (BINARY | {"measure": "rd", "covariate": ["x", "kind"], "adjust": "dunnett"}, set()),
        (ORDINAL | {"covariate": ["x", "kind"], "treatment": "T"}, {"stratified"}),
        (SURVIVAL | {"covariate": ["x", "twice", "kind"]}, {"stratified"}),
        (SURVIVAL | {"covariate": ["x", "kind"], "competing": 2}, set()),
        (SURVIVAL | {"method": "iptw,logrank", "sparse": "merge", "adjust": "dunnett"}, {"iptw", "logrank"}),
    ],
)
def test_unfriendly_trials(options, in_statsmodels):
    record = pt.validate(unfriendly(), **(COLUMNS | options), against=BOTH)
    assert_passed(record, "r")
    assert checked(record, "statsmodels") == (
        set(options["method"].split(",")) if in_statsmodels is None else in_statsmodels
    )


@pytest.mark.r
def test_dunnett_where_an_arm_does_not_vary():
    data = unfriendly(stages=2).assign(y=lambda d: d["y"].mask(d["arm"] == "T", 1))
    assert_passed(pt.validate(data, **COLUMNS, method="stratified", adjust="dunnett", against="r"), "r")


@pytest.mark.r
def test_the_methods_that_keep_small_units_are_checked_where_the_others_are_refused():
    with pytest.raises(pt.errors.IncompleteAnalysisError) as raised:
        pt.validate(unfriendly(), **COLUMNS, against="r")
    record = raised.value.result
    assert (checked(record, "r"), failed(record, "r")) == ({"moderated", "stratified", "arms"}, set())


@pytest.mark.r
def test_a_model_that_is_passed_over_must_fail_in_r_too(monkeypatch):
    data = unfriendly(stages=2).query("stage == 2")
    options = COLUMNS | BINARY | {"against": "r", "treatment": "T"}
    record = pt.validate(data.assign(response=data["response"] * (data["arm"] == "P")), **options)
    assert record.checks.query("quantity == 'fit'")[["key", "status"]].to_numpy().tolist() == [
        ["T, stratified", "passed"]
    ]
    right = BinaryStages.estimate

    def gives_up(self, method, given):
        if method == "stratified":
            raise NotEstimableError("it does not converge")
        return right(self, method, given)

    monkeypatch.setattr(BinaryStages, "estimate", gives_up)
    assert "fit" in failed(pt.validate(data, **options), "r")


@pytest.mark.r
@pytest.mark.parametrize(
    ("stages", "case", "method", "references"),
    [
        (MeanStages, "thin units", "moderated", BOTH),
        (ModelStages, "adjusted permutation", "stratified", BOTH),
        (BinaryStages, "logistic", "stratified", BOTH),
        (BinaryStages, "standardised", "stratified", ["r"]),
        (OrdinalStages, "ordinal", "stratified", BOTH),
        (SurvivalStages, "adjusted Cox", "stratified", BOTH),
        (SurvivalStages, "survival", "logrank", BOTH),
    ],
)
def test_an_se_that_is_wrong_in_the_fifth_digit_is_caught(stages, case, method, references, monkeypatch):
    right = stages.estimate
    monkeypatch.setattr(stages, "estimate", lambda *a: dataclasses.replace(right(*a), se=right(*a).se * 1.00001))
    data, options = seeded(case)
    record = pt.validate(data, **(options | {"method": method, "adjust": "none"}), against=references)
    for reference in references:
        assert "se" in failed(record, reference)
        assert "estimate" not in failed(record, reference)


def plant_efron(monkeypatch):
    def stages(self, comparison, trial, keep_small):
        return SurvivalStages(comparison, trial.outcomes, dataclasses.replace(self.settings, ties="efron"))

    monkeypatch.setattr(Survival, "stages", stages)


def plant_censored_deaths(monkeypatch):
    right = Survival.read
    monkeypatch.setattr(Survival, "read", lambda *a: dataclasses.replace(right(*a), event=right(*a).event % 2))


def plant_linear_factor(monkeypatch):
    monkeypatch.setattr(Endpoint, "covariates", lambda self, table: read_covariates(table, self.settings.adjusters, ()))


def plant_count(monkeypatch):
    right = permutation.count_beyond
    monkeypatch.setattr(permutation, "count_beyond", lambda *arguments: right(*arguments) + 1)


def plant_any_site(monkeypatch):
    monkeypatch.setattr(Calendar, "open_for", lambda self, arm: self.inside(arm, self.times.values))


def plant_reason(monkeypatch):
    monkeypatch.setattr(comparison, "NO_COMPARISON", comparison.SPARSE)


@pytest.mark.r
@pytest.mark.parametrize(
    ("plant", "case", "more", "quantity"),
    [
        (plant_efron, "adjusted Cox", {}, "estimate"),
        (plant_censored_deaths, "competing events", {}, "estimate"),
        (plant_linear_factor, "logistic", {}, "estimate"),
        (plant_count, "permutation", {"method": "moderated"}, "p_value"),
        (plant_any_site, "windows by site", {}, "n_control"),
        (plant_reason, "thin units", {"method": "direct,moderated", "sparse": "drop"}, "row"),
    ],
)
def test_r_catches_a_planted_fault(plant, case, more, quantity, monkeypatch):
    plant(monkeypatch)
    data, options = seeded(case)
    assert quantity in failed(pt.validate(data, **(options | more), against="r"), "r")


@pytest.mark.r
@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "skewed", "covariate": "x", "null_value": 1, "inference": "permutation", "permutations": 19},
        BINARY | {"measure": "rr", "covariate": "x", "null_value": 0.6},
        ORDINAL | {"covariate": "x", "null_value": 0.4},
        SURVIVAL | {"competing": 2, "null_value": 0.5},
    ],
)
def test_the_resampled_level(options, monkeypatch):
    """At this null value, trials that were not moved by it would be rejected far more or less often."""
    right = fit.simulated_levels
    monkeypatch.setattr(fit, "simulated_levels", lambda null, *a: right(dataclasses.replace(null, trials=400), *a))
    options = COLUMNS | options | {"treatment": "T", "method": "stratified", "alpha": 0.3, "check_level": True}
    record = pt.validate(unfriendly(stages=3).query("stage > 1"), **options, against="r")
    assert record.checks.query("quantity == 'simulated_level'")["status"].tolist() == ["passed"]


@pytest.mark.r
def test_a_level_that_misses_the_skew_is_caught(monkeypatch):
    right = fit.simulated_levels

    def nominal(*arguments):
        return {method: dataclasses.replace(level, rate=0.05) for method, level in right(*arguments).items()}

    monkeypatch.setattr(fit, "simulated_levels", nominal)
    data, options = seeded("resampled level")
    assert failed(pt.validate(data, **options, against="r"), "r") == {"simulated_level"}


@pytest.mark.parametrize(
    ("case", "without"),
    [
        ("pooled controls", {"control": "Control", "treatment": "A", "windows": None}),
        ("pooled controls", {"null_value": None}),
        ("windows by site", {"site": None}),
        ("permutation", {"seed": 1}),
        ("adjusted permutation", {"factor": None, "covariate": ["baseline", "band"]}),
        ("ordinal", {"levels": ["excellent", "fair", "good", "poor"]}),
        ("adjusted Cox", {"ties": "efron"}),
        ("competing events", {"competing": None, "status": "censored", "event": 0}),
    ],
)
def test_each_option_matters_in_the_qualification(case, without):
    data, options = seeded(case)
    if "site" in without:
        without = without | {"windows": seeded("survival")[1]["windows"]}
    first, second = (pt.analyze(data, **given).to_frame() for given in (options, options | without))
    both = first.merge(second, on=["treatment", "method"])
    assert (both["p_value_x"] != both["p_value_y"]).any()


def test_a_crash_in_statsmodels_is_listed_as_not_run(monkeypatch):
    def crash(*_, **__):
        raise IndexError("index 0 is out of bounds")

    monkeypatch.setattr("statsmodels.duration.survfunc.survdiff", crash)
    record = pt.validate(unfriendly(), **(COLUMNS | SURVIVAL), method="stratified,logrank", against="statsmodels")
    assert checked(record, "statsmodels") == {"stratified"}
    assert record.checks.query("key == 'T, logrank'")[["status", "note"]].to_numpy().tolist() == [
        ["not run", "statsmodels stopped with IndexError: index 0 is out of bounds. The R program checks this."]
    ]


@pytest.mark.r
@pytest.mark.parametrize(
    ("case", "more"),
    [
        ("windows by site", PERMUTED | {"seed": 5, "strata": "band", "null_value": 0.2}),
        ("pooled controls", {"windows": None, "method": None, "sparse": "drop"}),
        ("ordinal", {"levels": "poor,fair,good,excellent", "method": None}),
        ("competing events", {"ties": "breslow"}),
    ],
)
def test_the_second_program_takes_the_flags_alone(case, more, tmp_path):
    data, options = seeded(case)
    data.to_csv(path := tmp_path / "trial.csv", index=False)
    pd.DataFrame(options["windows"]).to_csv(windows := tmp_path / "windows.csv", index=False)
    options = {name: value for name, value in (options | {"windows": windows} | more).items() if value is not None}
    words = [
        word
        for name, value in options.items()
        for one in np.ravel(value)
        for word in (f"--{name}".replace("_", "-"), one)
    ]
    done = rscript(path, *words)
    assert done.returncode == 0, done.stderr
    (theirs := tmp_path / "theirs.csv").write_text(done.stdout)
    record = pt.compare(pt.analyze(path, **options), theirs, atol={"ci_lower": 1e-8})
    assert record.passed, str(record)
    assert "does not apply" in rscript(path, *words, "--method", "mh").stderr
