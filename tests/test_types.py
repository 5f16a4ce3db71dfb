"""The types that an editor shows are those of the declared options, and a type checker holds a user to them."""

import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import pt_bridge as pt
from pt_bridge.endpoints.declared import OPTIONS, option_fields
from pt_bridge.endpoints.keywords import AnalysisOptions, MonitoringKeys, SummaryOptions, ValidationOptions
from pt_bridge.estimators.names import EVERY_METHOD, INFERENCES, RECOMMENDED
from pt_bridge.estimators.sequential import SPENDING, Rule
from pt_bridge.monitoring.rule import EARLIER, MAXIMA
from pt_bridge.paper.studies import STUDIES
from pt_bridge.simulation.keywords import ScenarioKeys, StageKeys
from pt_bridge.simulation.populations.continuous import DISTRIBUTIONS
from pt_bridge.simulation.scenario import _ANY_STAGE_KEY, _KEYS
from pt_bridge.trial.options import ALLOWANCES

ROOT = Path(__file__).parent.parent
METHODS = {RECOMMENDED, *EVERY_METHOD, "all"}


def choices(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return {choice for part in get_args(hint) for choice in choices(part)}


@pytest.mark.parametrize(
    ("function", "keywords", "fields"),
    [
        ("analyze", AnalysisOptions, option_fields(summaries=False)),
        ("monitor", AnalysisOptions, option_fields(summaries=False)),
        ("analyze_summaries", SummaryOptions, option_fields(summaries=True)),
        ("validate", ValidationOptions, OPTIONS.values()),
    ],
)
def test_a_function_types_exactly_its_declared_options(function, keywords, fields):
    assert get_args(get_type_hints(getattr(pt, function))["options"]) == (keywords,)
    assert keywords.__optional_keys__ == {field.name for field in fields}
    assert not keywords.__required_keys__


@pytest.mark.parametrize("name", OPTIONS)
def test_an_options_type_follows_its_declaration(name):
    hint, field = get_type_hints(ValidationOptions)[name], OPTIONS[name]
    parts, form = get_args(hint), field.metadata["metavar"]
    is_choice = "|" in form or name == "transform"
    assert choices(hint) == {"method": METHODS, "allow": set(ALLOWANCES)}.get(name, set(form.split("|") * is_choice))
    assert (Iterable in map(get_origin, parts)) == (field.default == () or form.endswith("..."))
    assert (bool in parts) == (field.default is False)
    assert type(None) in parts


def test_the_other_keys_and_choices_are_the_parsers():
    assert ScenarioKeys.__optional_keys__ == set(_KEYS)
    assert StageKeys.__optional_keys__ == set(_ANY_STAGE_KEY)
    assert choices(get_type_hints(ScenarioKeys)["distribution"]) == set(DISTRIBUTIONS)
    assert MonitoringKeys.__optional_keys__ == {*Rule.__dataclass_fields__, *MAXIMA, EARLIER} - {
        "max_patients",
        "max_events",
    }
    assert choices(get_type_hints(MonitoringKeys)["spending"]) == set(SPENDING)
    assert choices(get_type_hints(pt.reproduce)["study"]) == {*STUDIES, "all"}
    assert choices(get_type_hints(pt.simulate)["inference"]) == set(INFERENCES)


RIGHT = """
import datetime
from pathlib import Path

import numpy as np

from pt_bridge import Scenario, analyze

path, rule = Path("trial.csv"), {"looks": [0.5, 1], "spending": "pocock", "patients": 200}
done = analyze(path, outcome="y", arm="arm", control=0, treatment=[1, np.int64(2)], stage=None, plan=Path("plan.toml"))
analyze({"y": [1.0]}, where={"SITE": [1, 2], "FLAG": "Y"}, eligible={2: "OK"}, missing=[-99, {"y": "ND"}], at=24)
analyze([{"y": 1.0}], where="FLAG=Y", windows=path, adsl="adsl.xpt", cut=datetime.date(2024, 1, 1), levels=range(7))
analyze(path, method=["iptw", "design"], weights={1: 0.4, 2: 0.6}, known_sd_control=2, design_sd_control=np.ones(2))
analyze(path, endpoint="binary", event=True, measure="or", allow=("mixed-units",), method=None, report=[path, "a.rtf"])
pt.analyze_summaries(path, control="Placebo", events="deaths", alternative="two-sided", weights="0.4,0.6")
pt.monitor(path, history=path, monitoring=rule, final=True)
pt.monitor(path, history="looks.json", monitoring={"looks": (0.5, 1), "spending": -2, "events": {1: 90}})
scenario = Scenario(theta=0.5, sd_control=1, margin=None, stages=[dict(n_control=120, n_treatment=60, drift=0.3)])
Scenario(theta=2, endpoint="ordinal", control_probabilities=[0.2, 0.8], schedule={"accrual": 9}, monitoring=rule)
pt.simulate([scenario, path, "design.toml", {"theta": 1}], method=("ols", "recommended"), workers=None)
pt.simulate_trial(Scenario.from_toml(path), method="mh")
pt.sample_size(scenario, power=0.9, method="oracle", allocation="sqrt")
pt.validate(scenario, power=0.9, method="iptw", against=["r", "statsmodels"])
pt.validate(path, summaries=True, n="size", against="r")
pt.reproduce(["main", "drift"], row=range(1, 3), rng="fast", out=path)
pt.compare(done, pt.read_trial(path, decimal=","), map={"estimate": "Est"}, rename="A=1", rtol={"se": 1e-6}, atol=0)
pt.errors.InputError("A class of the interface.")
"""
WRONG = {
    'pt.analyze(path, outcom="y")': "call-arg",
    'pt.analyze(path, events="deaths")': "call-arg",
    'pt.analyze_summaries(path, outcome="y")': "call-arg",
    'pt.monitor(path, history=path, stratum="site")': "call-overload",
    'pt.validate(path, contrl="A")': "call-arg",
    "pt.Scenario(thetta=1)": "call-arg",
    'pt.analyze(path, alternative="both")': "arg-type",
    'pt.analyze(path, method="recomended")': "arg-type",
    'pt.analyze(path, method=["iptw", "olss"])': "list-item",
    'pt.analyze(path, stage=["a", "b"])': "arg-type",
    'pt.monitor(path, history=path, monitoring="pocock")': "call-overload",
    'pt.validate(against="sas")': "arg-type",
    'pt.simulate(path, method="iptww")': "arg-type",
    'pt.power(path, allocation="best")': "arg-type",
    'pt.reproduce("mian")': "arg-type",
    'pt.compare(path, path, similar_labels="drop")': "arg-type",
    'pt.read_trial(path, decimal=";")': "arg-type",
    "pt.analyse(path)": "attr-defined",
}


def test_mypy_accepts_a_users_right_calls_and_rejects_each_wrong_one(tmp_path):
    pytest.importorskip("mypy")
    manual = "".join((ROOT / page).read_text("utf-8") for page in ("README.md", "docs/tutorial.md"))
    blocks = re.findall(r"^```python\n(.*?)^```", manual, flags=re.M | re.S)
    assert len(blocks) >= 2
    # The pages reuse a name for results of different kinds, so each block's is its own.
    blocks = [re.sub(r"\bresult\b", f"result{number}", block) for number, block in enumerate(blocks)]
    lines = [*"".join([*blocks, RIGHT]).splitlines(), *WRONG]
    (script := tmp_path / "script.py").write_text("\n".join(lines), "utf-8")
    run = subprocess.run([sys.executable, "-m", "mypy", script], cwd=ROOT, capture_output=True, text=True)
    errors = re.findall(r"script\.py:(\d+): error: .*\[([a-z-]+)\]$", run.stdout, flags=re.M)
    assert {lines[int(number) - 1]: code for number, code in errors} == WRONG, run.stdout + run.stderr
