"""A study against the second program, and its delivered files against edits."""

import io
import json
import re

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.errors import IncompleteAnalysisError
from pt_bridge.io.output import csv_text, json_text
from pt_bridge.study import conclusions, plan, view
from pt_bridge.validation.coverage import IN_TABLES
from pt_bridge.validation.qualification import files, looks, simulations
from tests.helpers import AWKWARD, close
from tests.studies import patients, write_plan
from tests.validation.faults import after, before
from tests.validation.records import assert_passed, failed, rscript

pytestmark = [pytest.mark.r, pytest.mark.usefixtures("plain_margins")]
TWO_SIDED = {"First": {"alternative": "two-sided", "benefit": "higher"}}


def test_a_study_is_double_programmed_from_its_plan(tmp_path):
    data = patients().replace({"arm": {"B": AWKWARD}})
    changes = TWO_SIDED | {"Week 24: é": {"outcome": "y3", "method": ["ols", "iptw"], "adjust": "holm", "alpha": 0.1}}
    changes |= {"Other": {"where": []}}
    path = write_plan(tmp_path, changes, data=data.assign(kept=[0, 1, 1, 1] * 25), where={"kept": 1})
    record = pt.validate(path)
    assert_passed(record, "r", "statsmodels", IN_TABLES)
    checks = record.checks
    assert {"p_adjusted", "status", "reject", "favours", "order"} <= set(
        checks[checks["key"].str.match("study: ")]["quantity"]
    )
    assert checks.query("reference == @IN_TABLES and status == 'passed'")["key"].tolist() == [
        "text",
        "CSV",
        "HTML",
        "RTF",
    ]
    assert not checks["note"].str.contains("could not be placed").any()
    assert not checks["key"].str.startswith("results.").any()

    theirs = pd.read_csv(io.StringIO(rscript(path).stdout)).set_index(["analysis", "treatment", "method"])
    ours = pt.study(path).results.set_index(["analysis", "treatment", "method"]).loc[theirs.index]
    assert theirs["status"].tolist() == ours["status"].tolist()
    assert theirs["p_adjusted"].dropna().tolist() == close(ours["p_adjusted"].dropna().tolist(), 1e-8)


def test_both_programs_stop_at_what_failed(tmp_path):
    data = patients()
    data.loc[data["arm"] == "B", "y1"] = None
    data.query("arm != 'C'").to_csv(tmp_path / "less.csv", index=False)
    changes = {"Second": {"data": "less.csv"}, "Third": {"data": "lost.csv"}, "Other": {"outcome": "nothing"}}
    path = write_plan(tmp_path, changes, {"across_arms": "none"}, data)
    with pytest.raises(IncompleteAnalysisError, match="lost.csv") as error:
        pt.validate(path, against="r")
    checks = error.value.result.checks
    assert (
        "failed" not in set(checks["status"])
        and (checks.query("quantity == 'status'")["theirs"] == "failed").sum() == 8
    )
    alone = rscript(path)
    assert alone.returncode == 2 and "no result for B" in alone.stderr and '"not tested"' in alone.stdout


def test_a_file_that_r_cannot_read_is_still_tested_in_order(tmp_path):
    patients().assign(arm=lambda data: data["arm"] + "\u200b").to_csv(tmp_path / "odd.csv", index=False)
    record = pt.validate(write_plan(tmp_path, {"Second": {"data": "odd.csv"}}), against="r")
    assert_passed(record, "r")
    assert record.coverage["reading"] == "in part"


@pytest.mark.parametrize(
    ("plant", "reference", "quantity"),
    [
        (before(conclusions, "adjusted_p_values", lambda p, shared: (p, False)), "r", "p_adjusted"),
        (after(conclusions, "_against_benefit", lambda _: False), "r", "status"),
        (after(plan, "_testing", lambda found: (found[0][::-1], found[1])), "r", "order"),
        (after(plan, "beside_plan", lambda options: options | {"margin": None}), "r", "null_value"),
        (after(view, "_conclusion", lambda text: text.replace("not tested", "rejected")), IN_TABLES, "conclusion"),
    ],
)
def test_the_qualification_catches_a_fault_in_a_study(monkeypatch, plant, reference, quantity):
    for module, name in ((files, "trials"), (looks, "looks"), (files, "scenarios"), (simulations, "points")):
        monkeypatch.setattr(module, name, lambda _: {})
    plant(monkeypatch)
    assert quantity in failed(pt.validate(against="r"), reference)


def swapped(text, one, other):
    return re.sub(f"{re.escape(one)}|{re.escape(other)}", lambda found: other if found[0] == one else one, text)


def edits(study, form, text):
    """Each must fail."""
    adjusted = study.results["p_adjusted"][0]
    number, other = (
        (repr(float(adjusted)), repr(1.001 * float(adjusted))) if form in ("json", "csv") else ("1.0000", "0.9000")
    )
    yield "decision", text.replace("not tested", "rejected  ".rstrip(" " * (form != "txt")), 1)
    yield "number", text.replace(number, other, 1)
    yield "direction", text.replace("higher", "lower ".rstrip(" " * (form != "txt")), 1 if form != "txt" else 2)
    if form == "csv":
        yield "reject", text.replace("False,not tested", "True,not tested", 1)
        yield "row", "".join(line for line in text.splitlines(True) if not line.startswith("Third,C"))
        yield "names", swapped(text, "First", "Third")
    elif form == "json":
        content = json.loads(text)
        own = content["analyses"]
        yield "parts", json.dumps(content | {"analyses": own | {"First": own["Third"], "Third": own["First"]}})
        yield "lost", json.dumps(content | {"analyses": {"First": own["First"]}})
        yield "across", text.replace('"across_arms": "holm"', '"across_arms": "none"')
        own["Third"]["results"][0]["se"] *= 1.001
        yield "inner", json.dumps(content)
    else:
        yield "titles", swapped(text, "Analysis 1: First", "Analysis 3: Third")
        yield "names", swapped(text, ": First", ": Third")
        yield "alpha", text.replace("Alpha 0.05", "Alpha 0.01")
        yield "order", text.replace("First, then Second", "Second, then First")
        yield "repeated", text.replace("H0: A, rejected", "H0: A, not tested", 1)
        yield "inner", text.replace("25/25", "25/26", 1)


def test_delivered_files_pass_and_edited_ones_fail(tmp_path):
    path = write_plan(tmp_path, TWO_SIDED)
    study = pt.study(path)
    texts = {"json": json_text(study.to_dict()), "csv": csv_text(study.to_frame()), "txt": str(study)}
    texts |= {"html": study.to_html(), "rtf": re.sub(r"[0-9a-f\n]{400,}", "", study._rtf())}
    texts["html"] = re.sub(r"(?s)<svg.*?</svg>", "", texts["html"])
    delivered = {f"whole.{form}": text for form, text in texts.items()}
    delivered |= {f"{name}.{form}": one for form, text in texts.items() for name, one in edits(study, form, text)}
    for name, text in delivered.items():
        (tmp_path / name).write_text(text, "utf-8")
    record = pt.validate(path, against="r", output=[tmp_path / name for name in delivered])
    read = record.checks.query("reference == @IN_TABLES")
    by_file = read.groupby(read["key"].str.partition(":")[0])["status"].agg(lambda own: "failed" in set(own))
    assert by_file.drop("CSV").to_dict() == {name: not name.startswith("whole") for name in delivered}
    assert not read[read["key"].str.startswith("whole")]["note"].str.contains("could not be placed").any()


def test_the_file_of_one_analysis_is_not_the_studys(tmp_path):
    path = write_plan(tmp_path)
    (one := tmp_path / "first.txt").write_text(str(pt.study(path)["First"]))
    with pytest.raises(pt.InputError, match="first.txt cannot pass: the study's conclusions"):
        pt.validate(path, against="r", output=one)
