"""Our side of a validation: what the public functions return, as its JSON holds it once that is written."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pt_bridge.analysis import run as analysis
from pt_bridge.analysis.result import Analysis
from pt_bridge.endpoints.declared import option_values
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import IncompleteAnalysisError
from pt_bridge.io.output import json_text, plain
from pt_bridge.io.values.text import folded
from pt_bridge.planning import run as planning
from pt_bridge.planning.power import METHODS
from pt_bridge.planning.tabulate import planned_methods
from pt_bridge.results.base import Kind, Result
from pt_bridge.results.tables import with_infinities
from pt_bridge.simulation.scenario import designs_of
from pt_bridge.study.plan import read_plan
from pt_bridge.study.result import Study
from pt_bridge.study.run import study
from pt_bridge.validation.r.inputs import Case
from pt_bridge.validation.r.planning import Planned


def analysed(data: Any, options: Mapping[str, Any], plan: Any, settings: Settings, every_method: bool = True) -> Case:
    """`settings` are as the user typed them. The references go by these, whatever the public function used."""
    given = dict(options)
    if settings.method == ("all",):
        given = {name: one for name, one in given.items() if folded(name) != "method"} | {"method": "all"}
    function: Callable[..., Analysis] = analysis.analyze_summaries if settings.summaries else analysis.analyze
    with analysis.keeping_fits() as kept:
        result = _warning_the_caller(partial(function, data, plan=plan, **given))
    fitted = next((one for source, one in kept if source is data and same_options(one.settings, settings)), None)
    return Case(
        data, options, plan, replace(fitted or analysis.run_analysis(data, settings), result=result), every_method
    )


def studied(plan: Any) -> tuple[Study, dict[str, Case]]:
    """Also each analysis that gave a result, by name."""
    with analysis.keeping_fits() as kept:
        result = _warning_the_caller(partial(study, plan))
    fits = {id(one.result): one for _, one in kept}
    ran = (one for one in read_plan(plan).analyses if one.name in result.analyses)
    return result, {one.name: Case(one.data, one.options, None, fits[id(result[one.name])], False) for one in ran}


def _warning_the_caller(analyse: Callable[[], Kind]) -> Kind:
    """The warnings point to the call of `validate`. Arms that could not be analysed are in the result's `failures`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            return analyse()
    except IncompleteAnalysisError as error:
        return error.result
    finally:
        for one in caught:
            warnings.warn(one.message, stacklevel=4)


def same_options(used: Settings, typed: Settings) -> bool:
    theirs = option_values(used)
    return all(one is theirs[name] or plain(one) == plain(theirs[name]) for name, one in option_values(typed).items())


def planned(scenario: Any, power: float | None, method: Any = None) -> Planned:
    designs, chosen = designs_of(scenario), method or METHODS
    methods = list(dict.fromkeys(one for design in designs for one in planned_methods(design, chosen)))
    function = planning.power if power is None else partial(planning.sample_size, power=power)
    return Planned(scenario, power, methods, designs, function(scenario, method=chosen))


def written(result: Result) -> dict[str, Any]:
    """What a reader of --format json gets."""
    content = json.loads(json_text(result.to_dict()))
    with_infinities(content)
    return content
