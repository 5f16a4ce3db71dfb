"""Each command's help: its examples, and its options in groups with the everyday ones first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from typer.core import TyperCommand

from pt_bridge.endpoints.declared import GROUPS

_TRIAL = "trial.csv --outcome simulated_outcome --arm arm --control Control --stage stage"
_LOOK = "trial.csv --plan examples/plan.toml --history looks.json"
# They run in this order in a clone. The first makes trial.csv; theirs.csv is another program's.
EXAMPLES = {
    "demo": ["--trial trial.csv --report demo.html"],
    "analyze": [f"{_TRIAL} --method recommended --report trial.html", f"{_TRIAL} --format json > result.json"],
    "analyze-summaries": ["examples/summaries.csv --control Placebo --method recommended"],
    "study": ["examples/study.toml --report study.html"],
    "monitor": [f"{_LOOK} --dry-run", _LOOK],
    "history": [
        "looks.json",
        "looks.json --run 1 --report look.html",
        "looks.json --void A --reason 'Wrong file'",
    ],
    "report": ["result.json --report again.html"],
    "validate": [f"{_TRIAL} --method recommended --report record.html"],
    "compare": ["result.json theirs.csv --map estimate=diff --decimals 3"],
    "simulate": ["examples/two_stages.toml --iterations 10000"],
    "reproduce": ["main --row 12 --iterations 10000"],
    "power": ["examples/two_stages.toml --report power.html"],
    "sample-size": ["examples/activ.toml --power 0.9"],
    "doctor": [""],
}
_EVERYDAY, _OUTPUT = "Everyday", ("plan", "report", "form")
_SIMULATION = ("iterations", "seed", "inference", "workers", "scheduler")
_ANALYSIS = GROUPS | {_EVERYDAY: (*GROUPS[_EVERYDAY], *_OUTPUT)}
_RARER = {group: names for group, names in GROUPS.items() if group != _EVERYDAY}
_PLANNING = {_EVERYDAY: ("power", "method", "allocation", *_OUTPUT), "By simulation": ("simulate", *_SIMULATION)}
_GROUPS: dict[str, Mapping[str, Sequence[str]]] = {
    "analyze": _ANALYSIS,
    "analyze-summaries": _ANALYSIS,
    "study": {_EVERYDAY: ("report", "form")},
    "monitor": {
        _EVERYDAY: ("plan", "history", "dry_run", "final", "treatment", "as_of", *_OUTPUT),
        "When the trial changes": ("amend", "rename"),
        "The analysis, usually in the plan": GROUPS[_EVERYDAY],
        **_RARER,
    },
    "history": {_EVERYDAY: ("run", *_OUTPUT), "Corrections": ("void", "close", "reason")},
    "validate": {
        _EVERYDAY: ("against", *_ANALYSIS[_EVERYDAY]),
        "What is checked": ("output", "summaries", "power", "iterations", "timeout"),
        "A look": ("history", "final", "amend", "rename", "earlier"),
        "The authors' scripts": ("authors", "trust_authors"),
        **_RARER,
    },
    "compare": {
        _EVERYDAY: ("key", "mapping", "decimals", *_OUTPUT),
        "Rows and columns": ("where", "rename", "skip"),
        "Tolerances": ("rtol", "atol"),
        "Reading their file": GROUPS["Reading the file"],
    },
    "simulate": {_EVERYDAY: ("method", "iterations", "seed", "trial", *_OUTPUT), "The run": _SIMULATION},
    "reproduce": {_EVERYDAY: ("row", "iterations", "out", *_OUTPUT), "The run": ("rng", *_SIMULATION, "authors")},
    "power": _PLANNING,
    "sample-size": _PLANNING,
}
_WIDTH = 72


def _command_lines(words: Sequence[str]) -> list[str]:
    """Broken before a flag, with the shell's mark for that."""
    lines = [words[0]]
    for flag in (f"--{word}" for word in words[1:]):
        if len(lines[-1]) + len(flag) < _WIDTH:
            lines[-1] += f" {flag}"
        else:
            lines[-1:] = [f"{lines[-1]} \\", f"    {flag}"]
    return lines


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        name = str(self.name)
        with formatter.section("Example" + "s" * (len(EXAMPLES[name]) > 1)):
            for example in EXAMPLES[name]:
                for line in _command_lines(f"pt-bridge {name} {example}".strip().split(" --")):
                    formatter.write(f"  {line}\n")
        left = {one.name: one for one in self.get_params(ctx)}
        arguments = [key for key, one in left.items() if one.param_type_name == "argument"]
        groups = {"Arguments": arguments, **_GROUPS.get(name, {})}
        for title, names in (groups | {"Other" if name in _GROUPS else "Options": list(left)}).items():
            if records := [left.pop(key).get_help_record(ctx) for key in names if key in left]:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)
