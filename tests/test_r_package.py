"""The R package's arguments, help and vignette, against the Python declarations and the tutorial."""

import inspect
import re
import runpy

import pytest

import pt_bridge as pt
from pt_bridge.endpoints.declared import OPTIONS
from tests.helpers import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts/write-r-package"))
PACKAGE, PAGES = SCRIPT["PACKAGE"], SCRIPT["PAGES"]
RUN_IT = "The R package is out of date. Run scripts/write-r-package."
# R matches these by position and by the start of a name, so a new one could capture a released call's argument.
BEFORE_DOTS = {
    "analyze": ["data"], "analyze_summaries": ["data"], "monitor": ["data", "history"], "Scenario": [],
    "simulate": ["scenario"], "simulate_trial": ["scenario"], "power": ["scenario"], "sample_size": ["scenario"],
    "reproduce": ["study"], "validate": ["data"], "compare": ["ours", "theirs"],
}  # fmt: skip


def formals(name):
    code = (PACKAGE / "R/functions.R").read_text("utf-8")
    listed = re.search(rf"^pt_{name.lower()} <- function\((.*?)\) {{", code, re.M | re.S)[1]
    return [one.split()[0] for one in listed.split(",")]


def help_items(name):
    page = (PACKAGE / f"man/{PAGES[name]}.Rd").read_text("utf-8")
    items = re.findall(r"^\\item{(.*?)}{(.*?)}\n(?=\n\\item|}\n)", page, re.M | re.S)
    return {key: text for keys, text in items for key in keys.split(", ")}


def words(text):
    return re.findall(r"[A-Za-z0-9]+", re.sub(r"\\(code|verb|link)\b", "", text))


def test_the_written_files_are_current():
    for path, content in SCRIPT["files"]().items():
        assert path.read_text("utf-8") == content, RUN_IT


def test_every_public_function_is_in_r():
    functions = {name for name in pt.__all__ if inspect.isfunction(getattr(pt, name))} - {"read_trial"}
    assert functions <= set(PAGES), "Add it to PAGES in scripts/write-r-package and to R/help.R, and run the script."


@pytest.mark.parametrize("name", PAGES)
def test_every_argument_is_named_and_has_its_help(name):
    found, described = formals(name), help_items(name)
    dots = found.index("...")
    assert found[:dots] == BEFORE_DOTS.get(name, found[:dots])
    assert set(found) <= set(described), f"Describe it in R/help.R, if it is a scenario's key. {RUN_IT}"
    if name != "Scenario":
        assert {*found, "executor", "progress"} >= set(inspect.signature(getattr(pt, name)).parameters), RUN_IT
        for key in found[dots + 1 :]:
            assert words(described[key]) == words(SCRIPT["meaning"](name, key)), RUN_IT


def test_every_option_is_an_argument():
    assert set(OPTIONS) <= {*formals("analyze"), *formals("analyze_summaries")}, RUN_IT


def test_a_scenarios_arguments_are_the_keys_that_python_takes(monkeypatch):
    def known_keys(given, allowed, place):
        raise pt.InputError(" ".join(sorted(set(allowed) - {"stage"})))

    monkeypatch.setattr("pt_bridge.options.check.known_keys", known_keys)
    with pytest.raises(pt.InputError) as keys:
        pt.Scenario()
    assert str(keys.value).split() == sorted(formals("Scenario")[1:]), f"See SCENARIO_KEYS. {RUN_IT}"


def test_the_vignette_has_the_tutorials_code_and_output():
    """tests/test_docs.py runs these blocks."""
    pages = (path.read_text("utf-8") for path in (ROOT / "docs/tutorial.md", PACKAGE / "vignettes/tutorial.md"))
    tutorial, vignette = (re.findall(r"^```(\w+)\n(.*?)^```$", page, re.M | re.S) for page in pages)
    assert vignette == [block for block in tutorial if block[0] in ("r", "toml", "text")] != [], RUN_IT
