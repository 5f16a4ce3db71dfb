"""The qualification gives every option a trial in which it matters, and catches faults that are planted."""

import tomllib
from dataclasses import replace

import pytest

import pt_bridge as pt
from pt_bridge.analysis import fit, tabulate
from pt_bridge.analysis.result import Analysis
from pt_bridge.endpoints.declared import OPTIONS
from pt_bridge.endpoints.settings import Settings
from pt_bridge.estimators import sequential
from pt_bridge.io.table import Table
from pt_bridge.io.values import labels
from pt_bridge.planning import run as planning_run
from pt_bridge.planning import tabulate as planning
from pt_bridge.simulation import scenario
from pt_bridge.trial import load
from pt_bridge.trial.calendar import Window
from pt_bridge.validation import coverage
from pt_bridge.validation.installation import seeded_case
from pt_bridge.validation.qualification import files, looks, simulations, study
from tests.helpers import COLUMNS, ROOT, make_trial
from tests.validation.faults import after, before
from tests.validation.records import failed


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeded")
    return files.trials(folder), files.scenarios(folder)


@pytest.fixture(autouse=True)
def _no_simulations_or_studies(monkeypatch):
    monkeypatch.setattr(simulations, "SCENARIOS", {})
    monkeypatch.setattr(study, "studies", lambda _: {})


def outcome(path, options):
    try:
        analysis = seeded_case("", path, options).fitted.result
    except pt.InputError:
        return "refused"
    tables = analysis.to_frame(), analysis.combination_test, analysis.subgroups, analysis.characteristics, analysis.arms
    return "".join(table.to_csv() for table in tables)


@pytest.mark.usefixtures("short_screening")
@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_changes_the_result_of_a_seeded_file(name, seeded):
    cases = [case for case in reversed(seeded[0].values()) if case[1].get(name) is not None]
    assert any("refused" != outcome(path, given) != outcome(path, given | {name: None}) for path, given in cases)


def unpaused(calendar):
    return replace(calendar, listed=[Window(arm, own[0][0], own[-1][1]) for arm, own in calendar.windows.items()])


def swapped(stem):
    return lambda old: old | {f"{stem}_control": old[f"{stem}_treatment"], f"{stem}_treatment": old[f"{stem}_control"]}


def as_first_arm(base, layout, stages, arm):
    return base, replace(layout, sizes=layout.sizes[:, [0, 1, 1, 1]] + 1), stages, arm


def without_controls(planned):
    planned.result.results["n_total"] = planned.result.results["n_treatment"]
    return planned


def other_side(null, methods, hypothesis):
    return null, methods, replace(hypothesis, alternative="less")


def asymptotic(monkeypatch):
    right = fit._levels

    def wrong(one, hypothesis):
        right(replace(one, given=replace(one.given, small_sample=False)), hypothesis)

    monkeypatch.setattr(fit, "_levels", wrong)


FAULTS = {
    "a code kept as a number": (after(Table, "missing_codes", lambda _: ()), "missing codes", "estimate"),
    "a pause ignored": (after(load, "read_windows", unpaused), "a pause and a cut", "n_control"),
    "stages sorted as text": (
        after(labels, "natural_order", lambda found: (sorted(found[0]), True)),
        "stages 9 to 11",
        "estimate",
    ),
    "a cut a day late": (after(load, "read_cuts", lambda cuts: cuts + 1), "a pause and a cut", "estimate"),
    "means swapped": (after(tabulate, "_stage_columns", swapped("mean")), "design SDs", "mean_control"),
    "SDs swapped": (after(tabulate, "_stage_columns", swapped("sd")), "summaries", "sd_control"),
    "events wrong": (after(tabulate, "_stage_columns", swapped("events")), "a zero cell", "events_control"),
    "the level of the other side": (before(fit, "simulated_levels", other_side), "resampled level", "simulated_level"),
    "the level of the asymptotic test": (asymptotic, "small-sample level", "simulated_level"),
    "alpha ignored": (
        before(scenario, "Hypothesis", lambda side, _, *rest: (side, 0.05, *rest)),
        "stages",
        "n_control",
    ),
    "a margin halved": (before(scenario, "Hypothesis", lambda *a: (*a[:2], a[2] / 2, a[3])), "stages", "n_control"),
    "another arm's sizes": (before(scenario, "_arm_design", as_first_arm), "schedule, sqrt", "n_treatment"),
    "accrual not scaled": (after(planning, "smallest_sizes", lambda a: (a[0], 1.0)), "schedule, equal", "accrual"),
    "n_total wrong": (after(planning_run, "plan", without_controls), "grid", "n_total"),
}


@pytest.mark.r
@pytest.mark.parametrize("fault", FAULTS)
def test_the_qualification_catches(fault, seeded, monkeypatch):
    plant, case, quantity = FAULTS[fault]
    for name, inputs in zip(("trials", "scenarios"), seeded, strict=True):
        own = {case: inputs[case]} if case in inputs else {}
        monkeypatch.setattr(files, name, lambda _, own=own: own)
    monkeypatch.setattr(looks, "PLANS", {})
    plant(monkeypatch)
    record = pt.validate(against="r")
    assert record.verdict.startswith("FAILED")
    assert quantity in failed(record, "r")
    assert "failed" in set(record.features["status"])


def test_every_fault_of_the_long_run_has_one_place():
    listed = tomllib.loads((ROOT / "benchmarks/faults.toml").read_text(encoding="utf-8"))
    faults = [fault for area in listed.values() for fault in area]
    sources = {file: (ROOT / "pt_bridge" / file).read_text(encoding="utf-8") for _, file, *_ in faults}
    assert [name for name, file, right, _ in faults if sources[file].count(right) != 1] == []


@pytest.mark.r
def test_the_qualification_catches_a_fault_in_the_looks(monkeypatch):
    for name in ("trials", "scenarios"):
        monkeypatch.setattr(files, name, lambda _: {})
    monkeypatch.setattr(looks, "PLANS", {"looks": looks.PLANS["looks by information"]})
    after(sequential, "spent", lambda alpha: 1.001 * alpha)(monkeypatch)
    assert {"efficacy_bound", "ci_lower"} <= failed(pt.validate(against="r"), "r")


def test_without_r_no_feature_has_passed(seeded, monkeypatch):
    monkeypatch.setattr(files, "trials", lambda _: {"codes": seeded[0]["missing codes"]})
    monkeypatch.setattr(looks, "PLANS", {})
    record = pt.validate(against="statsmodels")
    statuses = record.features.set_index("feature")["status"]
    assert statuses[statuses != "not run"].to_dict() == {"--method estimated": "in part"}
    assert "Not covered: reading, selection, tables, curves, sizes, power, simulation." in " ".join(str(record).split())


def test_statsmodels_catches_a_flipped_margin(monkeypatch):
    options = COLUMNS | {"margin": 0.2, "against": "statsmodels"}
    assert pt.validate(make_trial(), **options).passed
    monkeypatch.setattr(Settings, "null", property(lambda self: self.margin))
    assert "p_value" in failed(pt.validate(make_trial(), **options), "statsmodels")


@pytest.mark.r
def test_a_new_number_is_listed_as_not_checked(monkeypatch):
    def more(content):
        return content | {
            "new": [{"treatment": "T", "x": 1}],
            "stages": [row | {"se2": 1} for row in content["stages"]],
        }

    after(Analysis, "to_dict", more)(monkeypatch)
    record = pt.validate(make_trial(), **COLUMNS, method="iptw", against="r")
    left = record.checks[record.checks["note"] == coverage.UNCOMPARED]
    assert left[["key", "status"]].to_numpy().tolist() == [["stages.se2", "not run"], ["new.x", "not run"]]
    assert "Covered in part: estimates, inference." in record.verdict
