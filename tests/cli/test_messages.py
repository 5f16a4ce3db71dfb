import ast
import re

import pytest

import pt_bridge as pt
from pt_bridge.cli.help import EXAMPLES
from pt_bridge.endpoints.declared import GROUP_OF, OPTIONS
from pt_bridge.spelling import spelled, spelling_for, typed
from tests.helpers import ROOT, analyze, cli, make_trial, platcov

MESSAGE = "Use --method=mh --sparse=keep, or --final=true in monitor() (see --stage-order). Not 'a --where b' or x--y."


@pytest.mark.parametrize(
    ("interface", "expected", "site"),
    [
        ("shell", "--method mh --sparse keep, or --final in pt-bridge monitor (see --stage-order)", "--strata 'a b'"),
        ("python", 'method="mh", sparse="keep", or final=True in pt.monitor() (see `stage_order`)', 'strata="a b"'),
        ("r", 'method = "mh", sparse = "keep", or final = TRUE in pt_monitor() (see `stage_order`)', 'strata = "a b"'),
    ],
)
def test_options_are_spelled_as_each_user_types_them(interface, expected, site):
    with spelling_for(interface):
        assert spelled(spelled(MESSAGE)) == f"Use {expected}. Not 'a --where b' or x--y."
        assert typed("strata", "a b") == site


def test_the_advice_in_a_python_error_can_be_pasted():
    data = make_trial([(9, 9), (9, 1)])
    with pytest.raises(pt.InputError) as refusal:
        analyze(data)
    remedies = re.findall(r'\w+="\w+"', str(refusal.value))
    assert len(remedies) == 3
    for remedy in remedies:
        assert len(eval(f"analyze(data, {remedy})", {"analyze": analyze, "data": data}).to_frame()) == 1


def test_no_message_sets_a_choice_apart_from_its_option():
    """It would come out as `sparse` drop."""
    choices = {name: field.metadata["metavar"].split("|") for name, field in OPTIONS.items()}
    choices["method"] = ["mh", "moderated", "stratified", "design", "all"]
    apart = [f"--{name.replace('_', '-')} {word}" for name, words in choices.items() for word in words if word]
    pattern = re.compile(rf"({'|'.join(map(re.escape, apart))})(?![\w.])")
    for file in (file for file in (ROOT / "pt_bridge").rglob("*.py") if file.parent.name != "cli"):
        tree = ast.parse(file.read_text("utf-8"))
        comments = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in comments]
        assert not [text for text in texts if isinstance(text, str) and pattern.search(text)], file


def test_platcovs_warnings_fit_two_lines_and_the_details_are_by_arm():
    flags = ["--outcome", "fall_d5", "--arm", "Trt", "--control", "No study drug", "--date", "Rand_date"]
    done = cli("analyze", platcov(), *flags, "--sparse", "drop", "--site", "Site")
    assert len(lines := done.stderr.splitlines()) >= 5
    assert max(map(len, lines)) <= 200
    own = done.stdout[done.stdout.index("Stages of Molnupiravir") : done.stdout.index("Stages of Nirmatrelvir")]
    assert "Left out: 6 with a missing outcome." in own
    assert "15 controls in br003" in own


@pytest.mark.parametrize("command", EXAMPLES)
def test_help_has_an_example_and_every_option_in_a_group(command):
    text = cli(command, "--help").stdout
    assert f"\n  pt-bridge {command}" in text[text.index("Example") :]
    if "Everyday:" in text:
        groups = text[text.index("Everyday:") :].split("\n\n")
        assert len(re.findall("^  --", groups[0], re.M)) <= 13
        assert re.findall(r"^  (--\S+)", groups[-1], re.M) in (["--help"], ["--print-plan", "--help"])
    else:
        assert len(re.findall("^  --", text, re.M)) < 6


def test_every_command_has_an_example_and_every_option_a_group():
    assert set(re.findall(r"^  ([a-z-]+)  ", cli("--help").stdout.partition("Commands:")[2], re.M)) == set(EXAMPLES)
    assert set(GROUP_OF) == set(OPTIONS)
