"""`load` and `report`: a stored result needs no trial data."""

import json
import pickle
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.validation.qualification import trials
from tests.helpers import analyze, cli, make_trial, scenario

TESTS = Path(__file__).parent
OLDEST = json.loads((TESTS / "released/85a83a3/commands.json").read_text())
LATEST = json.loads((TESTS / "released/92850fe/commands.json").read_text())
STORED = {f"85a83a3 {command}": content for command, content in OLDEST.items()} | {
    file.name: json.loads(file.read_text())
    for pattern in ("released/92850fe/*_result.json", "stored/[apv]*.json")
    for file in sorted(TESTS.glob(pattern))
}


def reloaded(content, folder):
    (file := folder / "stored.json").write_text(json.dumps(content))
    return pt.load(file)


def assert_same(result, folder):
    loaded = reloaded(result.to_dict(), folder)
    assert (type(loaded), repr(loaded), loaded.to_dict()) == (type(result), repr(result), result.to_dict())
    for name in result.to_dict():
        if isinstance(table := getattr(result, name, None), pd.DataFrame) and len(table):
            pd.testing.assert_frame_equal(getattr(loaded, name), table, check_exact=True, obj=name)
    return loaded


@pytest.mark.usefixtures("short_screening")
def test_every_kind_of_analysis_comes_back(tmp_path):
    for data, options in trials.analyses().values():
        if not options.get("check_level"):
            result = pt.analyze(data, **options)
            assert assert_same(result, tmp_path).to_plan() == result.to_plan()


@pytest.mark.parametrize("command", list(LATEST)[:10])
@pytest.mark.usefixtures("plain_margins")
def test_report_remakes_the_page_without_the_data(command, tmp_path):
    with chdir(shutil.copytree(TESTS / "released/92850fe", tmp_path / "trial")):
        first = cli(*shlex.split(command), "--format", "json", "--report", tmp_path / "first.html")
    shutil.rmtree(tmp_path / "trial")
    (tmp_path / "result.json").write_text(first.stdout)
    again = cli("report", tmp_path / "result.json", "--report", tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text() == (tmp_path / "first.html").read_text()
    assert (again.exit_code, again.stderr) == (0, first.stderr)


def test_infinite_numbers_come_back_with_their_signs(tmp_path):
    data = pd.DataFrame({"stage": 1, "arm": np.repeat(["P", "T", "U"], 30), "y": [0] * 30 + [1, 0, 0] * 20})
    options = {"endpoint": "binary", "event": 1, "method": "scas", "measure": "rr"}
    assert assert_same(analyze(data, **options), tmp_path).results["estimate"].tolist() == [np.inf] * 2
    assert assert_same(analyze(make_trial(), alternative="less"), tmp_path).results.loc[0, "ci_lower"] == -np.inf


def test_a_reproduction_comes_back(tmp_path):
    assert_same(pt.reproduce("main", iterations=200), tmp_path)


@pytest.mark.parametrize("name", STORED)
@pytest.mark.usefixtures("plain_margins")
def test_results_of_earlier_releases_open_with_what_they_hold(name, tmp_path):
    stored = STORED[name]
    loaded = reloaded(stored, tmp_path)
    kept = loaded.to_dict()
    assert {key: kept[key] for key in stored} == stored
    assert "<table" in loaded.to_html()


def test_an_old_result_names_the_picture_that_it_lacks():
    with pytest.raises(pt.InputError, match="again"):
        pt.load(TESTS / "released/92850fe/survival_result.json").plot("outcome")


def test_a_result_holds_no_patient():
    data = make_trial([(3000, 3000), (3000, 1500)])
    data["id"] = [f"SUBJECT-{row}" for row in range(len(data))]
    result = analyze(data, id="id")
    stored = json.dumps(result.to_dict())
    assert "SUBJECT-" not in stored
    assert not any(repr(value)[:10] in json.dumps(result.to_dict()["curves"]) for value in data["y"][:200].tolist())
    assert len(pickle.dumps(result)) < 8 * len(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not JSON, or is cut short"),
        (lambda text: "[1, 2]", "holds no result"),
        (lambda text: (TESTS / "stored/history_1.json").read_text(), "holds no result"),
        (lambda text: text.replace('"schema": 1', '"schema": 9'), "schema"),
        (lambda text: text.replace('"p_value"', '"p"'), "edited or damaged"),
        (lambda text: text.replace('"settings"', '"other"'), "edited or damaged"),
        (lambda text: text.replace('"y_title"', '"title"'), "edited or damaged"),
    ],
)
def test_a_damaged_result_is_refused_and_nothing_is_written(change, message, tmp_path):
    (file := tmp_path / "result.json").write_text(change(json.dumps(analyze(make_trial()).to_dict())))
    done = cli("report", file, "--report", tmp_path / "page.html")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [file])
    assert message in done.stderr


def test_a_failed_validation_stays_failed(tmp_path):
    ours = analyze(make_trial())
    record = pt.compare(ours, ours.to_frame().assign(estimate=9.0))
    assert not assert_same(record, tmp_path).passed
    assert cli("report", tmp_path / "stored.json").exit_code == 1


def test_compare_takes_a_stored_result_from_which_rows_were_taken(tmp_path):
    content = analyze(make_trial(), method=["iptw", "design"]).to_dict()
    (file := tmp_path / "design.json").write_text(json.dumps(content | {"results": content["results"][1:]}))
    assert pt.compare(file, analyze(make_trial(), method="design")).passed


def test_an_incomplete_analysis_stays_incomplete(tmp_path):
    with pytest.raises(pt.errors.IncompleteAnalysisError) as raised:
        analyze(pd.concat([make_trial(), make_trial([(0, 1)], arm="U")]))
    assert_same(raised.value.result, tmp_path)
    done = cli("report", tmp_path / "stored.json")
    assert (done.exit_code, "Cannot analyse 'U'" in done.stderr, "estimated" in done.stdout) == (2, True, True)


def test_a_plan_of_sizes_comes_back_with_its_curve(tmp_path):
    planned = pt.sample_size(scenario(), power=0.8)
    assert assert_same(planned, tmp_path).curve.equals(planned.curve)
