"""A history that was written wrongly must not pass, whether `validate` comes before `monitor` or after it."""

import shutil
from dataclasses import replace

import pytest

import pt_bridge as pt
from pt_bridge.monitoring import history
from tests.helpers import ROOT
from tests.looks import arguments, exact, watch
from tests.monitoring.test_rules import events

pytestmark = pytest.mark.r
TIMES = {"endpoint": "survival", "method": "stratified", "outcome": "time", "status": "y", "event": 1}


def write_wrongly(monkeypatch):
    real = history.history_text

    def wrong(record):
        *before, last = record.looks
        return real(replace(record, looks=[*before, last | {"estimate": round(last["estimate"], 3)}]))

    monkeypatch.setattr(history, "history_text", wrong)


def failed(record):
    return record.checks.query("status == 'failed'")[["key", "quantity"]].to_numpy().tolist()


def test_the_history_is_checked_as_it_would_be_written(tmp_path, monkeypatch):
    write_wrongly(monkeypatch)
    record = pt.validate(exact(40, 1), **arguments(tmp_path), against="r")
    assert failed(record) == [["monitor: T, estimated, look 1, as written", "estimate"]]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("cuts", "options"),
    [
        ((exact(40, 1), exact(70, 1)), {}),
        (
            (events(T=(9, 13)), events(T=(19, 23))),
            {"endpoint": "binary", "event": 1, "measure": "or", "method": "scas"},
        ),
    ],
)
def test_an_earlier_look_is_checked_from_the_cells_that_the_history_holds(cuts, options, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        write_wrongly(patch)
        watch(tmp_path, cuts[0], **options)
    ((key, quantity),) = failed(pt.validate(cuts[1], **arguments(tmp_path, **options), against="r"))
    assert (key.endswith("look 1, looks"), quantity) == (True, "estimate")


def test_a_models_earlier_look_needs_its_file_and_says_so(tmp_path, monkeypatch):
    events(T=(9, 13)).to_csv(first := tmp_path / "first.csv", index=False)
    events(T=(19, 23)).to_csv(second := tmp_path / "second.csv", index=False)
    with monkeypatch.context() as patch:
        write_wrongly(patch)
        watch(tmp_path, first, **TIMES)
    given = arguments(tmp_path, **TIMES, against="r")
    record = pt.validate(second, **given)
    (note,) = record.checks.query("quantity == 'data' and status == 'not run'")["note"]
    assert "'first.csv', with `earlier`" in note and "earlier looks" in record.verdict
    assert [one[1] for one in failed(pt.validate(second, **given, earlier=first))] == ["estimate"]
    with pytest.raises(pt.InputError, match="No look in the history is of second.csv"):
        pt.validate(second, **given, earlier=second)


def test_the_looks_of_release_92850fe_are_checked_from_their_file(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/92850fe", tmp_path / "release")
    given = {"plan": folder / "looks_plan.toml", "history": folder / "looks.json", "against": "r"}
    for data, earlier in (("look_2.csv", folder / "look_1.csv"), ("look_1.csv", None)):
        record = pt.validate(folder / data, **given, earlier=earlier)
        assert record.passed and record.checks.query("quantity == 'data'")["status"].tolist() == ["passed"] * 2
