"""Platform trials with concurrent controls: analysis, monitoring, planning, simulation and double programming.

The names in `__all__` and in `pt_bridge.errors` are the public interface. The other modules are internal.
"""

from __future__ import annotations

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from pt_bridge import errors
from pt_bridge._version import __version__
from pt_bridge.errors import InputError, PtBridgeError, PtBridgeWarning

if TYPE_CHECKING:
    from pt_bridge.analysis.run import analyze, analyze_summaries
    from pt_bridge.io.read import read_trial
    from pt_bridge.load_result import load
    from pt_bridge.monitoring.corrections import history
    from pt_bridge.monitoring.run import monitor
    from pt_bridge.paper.run import reproduce
    from pt_bridge.planning.run import power, sample_size
    from pt_bridge.simulation.run import simulate
    from pt_bridge.simulation.scenario import Scenario
    from pt_bridge.simulation.trial_table import simulate_trial
    from pt_bridge.study.run import study
    from pt_bridge.validation.compare.run import compare
    from pt_bridge.validation.run import validate

__all__ = [
    "InputError",
    "PtBridgeError",
    "PtBridgeWarning",
    "Scenario",
    "__version__",
    "analyze",
    "analyze_summaries",
    "compare",
    "errors",
    "history",
    "load",
    "monitor",
    "power",
    "read_trial",
    "reproduce",
    "sample_size",
    "simulate",
    "simulate_trial",
    "study",
    "validate",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "analyze": "analysis.run",
    "analyze_summaries": "analysis.run",
    "history": "monitoring.corrections",
    "load": "load_result",
    "monitor": "monitoring.run",
    "read_trial": "io.read",
    "reproduce": "paper.run",
    "Scenario": "simulation.scenario",
    "power": "planning.run",
    "sample_size": "planning.run",
    "simulate": "simulation.run",
    "simulate_trial": "simulation.trial_table",
    "study": "study.run",
    "compare": "validation.compare.run",
    "validate": "validation.run",
}


def _public(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pt_bridge' has no attribute {name!r}")
    return getattr(_import_module(f"pt_bridge.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # a type checker that saw it would accept any name
    __getattr__ = _public
    # A folder's first import binds its name here. That is done now and undone, so that `study` stays the function.
    _import_module("pt_bridge.study")
    globals().pop("study", None)


def __dir__() -> list[str]:
    return list(__all__)
