"""Several values that are the event."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.errors import InputError, ReadingWarning
from tests.helpers import COLUMNS, FLAGS, analyze, caught, cli, close, make_trial, shared
from tests.trials import mixed
from tests.validation.records import assert_passed

BINARY = {"endpoint": "binary", "method": "recommended"}
SEVERAL = {"allow": "several-non-events"}
WORDS = ["Well", "Mild", "Stroke, minor", "Stroke, major", "Grade 4", "Dead", "Lost"]


def graded(labels=range(7)):
    return make_trial().assign(y=lambda d: np.array(labels)[d.index * 5 % 11 % len(labels)])


def events(result):
    return result.results[["events_treatment", "events_control"]].iloc[0].tolist()


def by_hand(data, values):
    return data["y"].isin(values).groupby(data["arm"]).sum()[["T", "P"]].tolist()


@pytest.mark.parametrize("event", [[0, 1, 2], "0,1,2", "2, 1, 0", np.arange(3.0), ("0", 1, 2, 2)])
def test_each_way_to_list_them(event):
    result = analyze(graded(), event=event, **BINARY)
    recoded = analyze(graded().assign(y=lambda d: d["y"] <= 2), event=True, **BINARY)
    pd.testing.assert_frame_equal(result.results, recoded.results)
    assert result.remarks == ["In column 'y', these count as no event: '3', '4', '5', '6'."]


def test_repeated_flags_and_the_plan(tmp_path):
    graded().to_csv(path := tmp_path / "t.csv", index=False)
    assert "y = 0, 1: risk" in cli("analyze", path, *FLAGS, "--endpoint", "binary", "--event", 0, "--event", 1).stdout
    (plan := tmp_path / "plan.toml").write_text(analyze(path, event=[0, 1], **BINARY).plan)
    assert events(pt.analyze(path, plan=plan)) == by_hand(graded(), [0, 1])


@pytest.mark.parametrize("event", [1, [1]])
def test_one_value_stays_a_string(event):
    result = analyze(graded([0, 1]), event=event, **BINARY)
    assert result.settings["event"] == tomllib.loads(result.plan)["event"] == "1"
    assert result.remarks == []


def test_a_label_with_a_comma_is_no_list():
    data = graded(["a", "b", "a,b"])
    assert events(analyze(data, event="a,b", **BINARY, **SEVERAL)) == by_hand(data, ["a,b"])
    data = graded(WORDS[:6])
    assert events(analyze(data, event="Stroke, major,Dead", **BINARY)) == by_hand(data, ["Stroke, major", "Dead"])
    with pytest.raises(InputError, match="never has the event value 'Dead, early'"):
        analyze(data, event="Dead, early", **BINARY)


def test_one_value_against_several_needs_allowing():
    with pytest.raises(InputError, match='allow="several-non-events"'):
        analyze(graded(), event=6, **BINARY)
    assert events(analyze(graded(), event=6, **BINARY, **SEVERAL)) == by_hand(graded(), [6])


@pytest.mark.parametrize(
    ("labels", "code"),
    [([*range(8), 9], "9"), ([0, 1, 2, 99], "99"), ([0, 1, 2, -1], "-1"), ([0, 1, 2, "UNK"], "UNK"),
     ([0, 1, "Dead", 9], "9"), ([0, 1, 2, 3, "x"], "x"), (range(11), None), ([0, 1, 1.5, 2.5], None)],
)  # fmt: skip
def test_a_code_for_unknown_is_warned_of(labels, code):
    found = caught(analyze, graded(labels), event=[0, 1], **BINARY).get(ReadingWarning)
    assert found is None if code is None else f'missing="y={code}"' in found


def test_a_value_that_never_occurs():
    data = graded(WORDS[:6])
    assert (
        "never has the event value 'Grade 5'"
        in caught(analyze, data, event=["Dead", "Grade 5"], **BINARY)[ReadingWarning]
    )
    with pytest.raises(InputError, match=r"Did you mean 'Mild'.*no-events"):
        analyze(data, event=["Dead", "Mold"], **BINARY)
    assert events(analyze(data, event=["Dead", "Mold"], allow="no-events", **BINARY)) == by_hand(data, ["Dead"])
    for event, message in (([7, 8], "never has the event value"), ([], "event is empty")):
        with pytest.raises(InputError, match=message):
            analyze(graded(), event=event, **BINARY)


def test_a_composite_time_to_event():
    times = {"outcome": "time", "endpoint": "survival", "status": "status"}
    result = analyze(mixed(), event=[1, 2], **times)
    recoded = analyze(mixed().assign(status=lambda d: d["status"].clip(0, 1)), event=1, **times)
    pd.testing.assert_frame_equal(result.results, recoded.results)
    with pytest.raises(InputError, match="both the event and a competing event"):
        analyze(mixed(), event=[1, 2], competing=2, **times)


def test_mr_clean():
    """The trial reported 76 of 233 against 51 of 267."""
    columns = {"outcome": "mRS", "arm": "group", "control": 0}
    result = pt.analyze(shared("data/mr_clean.csv"), event="0,1,2", **columns, **BINARY)
    assert result.results["estimate"].item() == close(76 / 233 - 51 / 267)


@pytest.mark.r
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (graded(), {"event": [0, 1, 7], "missing": "y=3"}),
        (graded(), {"event": 6} | SEVERAL),
        (graded(WORDS), {"event": "Stroke, major,Dead"}),
        (mixed(), {"outcome": "time", "endpoint": "survival", "status": "grade", "event": "3,4", "competing": 0}),
    ],
)
def test_both_programs_agree(data, options, tmp_path):
    data.to_csv(path := tmp_path / "t.csv", index=False)
    record = pt.validate(path, **(COLUMNS | BINARY | options), against="r")
    assert_passed(record, "r")
    assert "The reading was not checked" not in str(record)
