"""`validate --output` reads the tables of the arms' own figures, each number in its arm's column."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import pt_bridge as pt
from pt_bridge.analysis.view import arm_tables
from pt_bridge.report import blocks
from pt_bridge.validation import delivered
from tests.helpers import COLUMNS, make_trial
from tests.validation.documents.test_output import FORMS, REPORTS, Delivered, assert_all_placed, change, saved, swap

pytestmark = pytest.mark.r
PAGES = REPORTS[1:]
ARMS = [make_trial([(0, 30), (0, 0)], arm="A", seed=2), make_trial([(0, 20), (0, 40)], arm="B", seed=3)]
TRIAL = pd.concat([make_trial([(40, 0), (50, 0)]), *ARMS], ignore_index=True)
TRIAL = TRIAL.assign(AVAL=TRIAL["y"] + 3 * (TRIAL["arm"] == "B"), PARAM="Score at 12 weeks")
OPTIONS = COLUMNS | {"outcome": "AVAL", "method": "moderated"}


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return Delivered(tmp_path_factory.mktemp("platform"), pt.analyze, TRIAL, OPTIONS)


@pytest.fixture(scope="module")
def together(tmp_path_factory):
    data = TRIAL.query("stage == 1").assign(AVAL=lambda d: d["y"].abs(), CNSR=lambda d: 1 * (d["y"] > 0.9))
    options = {"endpoint": "survival", "censor": "CNSR", "landmark": [0.5, 99], "method": ["stratified", "logrank"]}
    return Delivered(tmp_path_factory.mktemp("together"), pt.analyze, data, OPTIONS | options)


@pytest.mark.parametrize("kind", ["platform", "together"])
def test_each_cell_of_the_table_is_checked(kind, request):
    case = request.getfixturevalue(kind)
    assert_all_placed(case.record)
    assert case.record.coverage["tables"] == "checked"
    for form, start, end in (("html", "<table>", "</table>"), ("txt", "Each arm's figures", "Stages of")):
        text = case.texts[form]
        places = list(
            re.compile(r"(?<!&lt;0\.000)\d(?=[ ,)<\n])|NE(?=[,)<])|not reached").finditer(
                text, text.index(start), text.index(end)
            )
        )
        assert len(places) > 15
        for found in places:
            other = str((int(found[0]) + 5) % 10) if found[0].isdigit() else "1".rjust(len(found[0]))
            assert case.found(text[: found.start()] + other + text[found.end() :]), text[: found.end()][-60:]


def heads(one, other):
    return lambda text: swap(f" {one}}}", f" {other}}}")(swap(f">{one}</th>", f">{other}</th>")(text))


WRONG = {
    "two arms": ("together", PAGES, heads("A", "B"), "estimate"),
    "two arms' controls": ("platform", PAGES, swap("controls for A", "controls for B"), "estimate"),
    "controls that are called shared": ("platform", PAGES, change("controls for A", "control"), "n"),
    "treated and controls": ("platform", ("txt",), swap(" Treated ", "Controls "), "estimate"),
    "a lost line": ("together", ("html",), change(r"<tr>.*>Median time<.*\n.*\n", ""), "row"),
    "another landmark": ("together", REPORTS, change("at 0.5,", "at 0.7,"), "row"),
    "two methods": ("together", PAGES, swap("by stratified", "by logrank"), "estimate"),
    "another effect": ("together", PAGES, change("Hazard ratio, by", "Odds ratio, by"), "effect"),
    "another side": ("platform", PAGES, change(", one-sided", ""), "sided"),
    "another mean": ("platform", PAGES, change(r"Mean \(SD", "Geometric mean (SD"), "mean"),
    "another label": ("platform", REPORTS, change("12 weeks", "24 weeks"), "subject"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_table_fails(fault, request):
    kind, forms, wrong, quantity = WRONG[fault]
    case = request.getfixturevalue(kind)
    for form in forms:
        assert quantity in case.found(wrong(case.texts[form])), form


def test_a_p_that_is_larger_than_its_bound_fails(platform):
    p = f"{pt.analyze(TRIAL, **OPTIONS).results['p_value'][0]:.4f}"
    for form in PAGES:
        text = platform.texts[form]
        assert re.search("(<|&lt;)0.0001", text)
        assert platform.found(text.replace(p, "&lt;0.0001" if form == "html" else "<0.0001", 1)) == {"p_value"}
    assert "p_value" in platform.found(re.sub(r"p = 0\.[1-9]\d+", "p < 0.0001", platform.texts["txt"]))


def test_files_as_a_release_wrote_them_pass(platform, tmp_path, monkeypatch):
    content = pt.analyze(platform.path, **OPTIONS)
    content = replace(content, arms=content.arms[:0], columns=content.columns.drop(columns="label"))
    monkeypatch.setattr(blocks, "p_values", lambda values, *_: [f"{p:.4f}" if p > 1e-3 else f"{p:.1e}" for p in values])
    texts = {f"old.{form}": delivered._printed(content, form.upper()) for form in REPORTS}
    monkeypatch.undo()
    assert not arm_tables.study_tables(content) and all(re.search(r"\de-\d\d", text) for text in texts.values())
    assert_all_placed(platform.validate(saved(tmp_path, texts)))


@pytest.mark.skipif("rtf" not in FORMS, reason="rtflite is not installed")
def test_the_pictures_of_an_rtf_are_passed_over_and_hide_nothing(platform):
    text = pt.analyze(platform.path, **OPTIONS)._rtf()
    assert text.count(r"\pngblip") > 3
    assert (platform.found(text), platform.found(text, "not run")) == (set(), {"pictures"})
    last = text.rindex("minus P")
    assert platform.found(f"{text[:last]}minus A{text[last + 7 :]}") == {"control"}
