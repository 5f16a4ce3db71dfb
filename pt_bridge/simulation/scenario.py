"""A scenario as the user writes it, and the designs that it stands for."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.names import ALTERNATIVES
from pt_bridge.io.output import SCHEMA
from pt_bridge.io.source import FilePath, read_toml
from pt_bridge.io.values.text import clean
from pt_bridge.monitoring.rule import parse_monitoring
from pt_bridge.options import check
from pt_bridge.simulation import allocation
from pt_bridge.simulation.design import Design, Stage
from pt_bridge.simulation.keywords import ScenarioKeys
from pt_bridge.simulation.populations import registry as populations
from pt_bridge.simulation.populations.base import Population, within
from pt_bridge.simulation.schedule import SCHEDULE_KEYS, Layout, lay_out, parse_schedule

MAX_CELL = 1_000_000_000
MAX_STAGES = 200
MAX_DESIGNS = 10_000


def _size(value: Any, name: str) -> int:
    return check.whole(value, name, 2, MAX_CELL)


_STAGE_KEYS: dict[str, Callable[[Any, str], Any]] = {
    "n_control": _size,
    "n_treatment": _size,
    "duration": within(1e-6, 1e9),
    "enrolled": check.flag,
    "weight": check.number,
}
_ANY_STAGE_KEY = (*_STAGE_KEYS, *populations.STAGE_KEYS)
_SINGLE_KEYS = ("theta", "alpha", "alternative", "margin", "delay", *populations.KEYS, *_ANY_STAGE_KEY)
_KEYS = (*_SINGLE_KEYS, "name", "endpoint", "monitoring", "stage", "stages", "schedule", "grid")
_VARIED_IN_SCHEDULE = ("accrual", "allocation")


class Scenario:
    """A trial to plan or simulate. The keywords are the keys of a scenario file (see docs/scenarios.md).

    >>> Scenario(theta=0.5, sd_control=1, sd_treatment=2, stages=[
    ...     dict(n_control=120, n_treatment=120), dict(n_control=120, n_treatment=60, control_mean=0.3)])
    """

    def __init__(self, **keys: Unpack[ScenarioKeys]) -> None:
        given = check.known_keys(_plain_copy(keys), _KEYS, "the scenario")
        if "stages" in given and "stage" in given:
            raise InputError("The scenario has both stage and stages. Keep one.")
        self._keys = {"stage" if key == "stages" else key: value for key, value in given.items()}
        self._designs = list(_designs(self._keys))

    @classmethod
    def from_toml(cls, path: FilePath) -> Scenario:
        source, keys = read_toml(path)
        try:
            return cls(**(keys if "name" in map(str.casefold, keys) else {"name": source.path.stem} | keys))
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps({"schema": SCHEMA} | self._keys)

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in self._keys.items())})"


OneScenario = Scenario | FilePath | Mapping[str, Any]


def _plain_copy(value: Any) -> Any:
    """In TOML's own types: data frames and arrays become lists, and keys set to None are left out."""
    if isinstance(value, Mapping):
        return {str(key): _plain_copy(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.generic):
        return value.item()
    return (
        [_plain_copy(item) for item in check.many(value)]
        if np.iterable(value) and not isinstance(value, str)
        else value
    )


def designs_of(scenarios: Any, rule: str | None = None) -> list[Design]:
    """The designs of one or several scenarios, mappings or files. `rule` overrides their allocation."""
    designs = []
    given = check.many(scenarios)
    for number, item in enumerate(given, 1):
        if not isinstance(item, Scenario):
            item = Scenario(**item) if isinstance(item, Mapping) else Scenario.from_toml(item)
        for design in item._designs if rule is None else _designs(item._keys, rule):
            unnamed = "name" not in item._keys and (len(given) > 1 or not design.name)
            name = f"scenario {number}, {design.name}".removesuffix(", ") if unnamed else design.name
            designs.append(replace(design, name=name))
    if not designs:
        raise InputError("No scenario was given. Give a Scenario or the path of a TOML file.")
    platforms = {id(design.layout or design): design.point for design in designs if design.rule}
    if len({design.name for design in designs}) < len(designs) or len(set(platforms.values())) < len(platforms):
        raise InputError("Two scenarios have the same name. Give each its own, with the key name.")
    return designs


def _designs(keys: Mapping[str, Any], rule: str | None = None) -> Iterator[Design]:
    grid = check.known_keys(keys.get("grid", {}), (*_SINGLE_KEYS, *_VARIED_IN_SCHEDULE), "[grid]")
    axes = {key: check.many(values) for key, values in grid.items()}
    if not 1 <= math.prod(map(len, axes.values())) <= MAX_DESIGNS:
        raise InputError(f"[grid] must have a value for each key, and at most {MAX_DESIGNS:,} combinations.")
    if "schedule" not in keys and set(axes) & set(_VARIED_IN_SCHEDULE):
        raise InputError("accrual and allocation in [grid] need a [schedule].")
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        name = [clean(keys["name"])] if "name" in keys else []
        yield from _point(keys, point, [*name, *(f"{key}={value}" for key, value in point.items())], rule)


def _point(keys: Mapping[str, Any], point: dict[str, Any], name: list[str], rule: str | None) -> Iterator[Design]:
    """The designs at one point of the grid: one, or one for each arm of a schedule."""
    keys = {**keys, **point}
    base = _base(keys, ", ".join(name))
    population, theta, given = base.population, base.theta, check.many(keys.get("stage"))
    if "schedule" not in keys:
        stages = _stages(given, keys, point, population, ("n_control", "n_treatment", *population.needed))
        spans = itertools.pairwise(itertools.accumulate((stage.get("duration", 1.0) for stage in stages), initial=0.0))
        own = (Stage.of(number, *one) for number, one in enumerate(zip(stages, spans, strict=True), 1))
        design = _checked(replace(base, stages=tuple(own)))
        _check_allocation(design, rule)
        yield design if rule is None else _reallocated(design, rule)
        return

    plan = check.known_keys(keys["schedule"], SCHEDULE_KEYS, "[schedule]")
    varied = {key: point[key] for key in _VARIED_IN_SCHEDULE if key in point}
    schedule = parse_schedule(plan | varied)
    # The grid's value stands in every row that it labels, so it overrides an arm's own.
    overridden = {own: None for key, own in (("theta", "theta"), ("sd_treatment", "sd")) if key in point}
    windows = tuple(replace(window, **overridden) for window in schedule.windows)  # type: ignore[arg-type]
    schedule = replace(schedule, windows=windows, allocation=rule or schedule.allocation)
    count = len(schedule.periods())
    if len(given) not in (0, count):
        raise InputError(f"The schedule makes {count} stages, but there are {len(given)} [[stage]]. Give {count}.")
    stages = _stages(
        given or [{}] * count, keys, point, population, [key for key in population.needed if key != "duration"]
    )
    _check_allocation(base, schedule.allocation)
    check.refuse(
        any(window.sd for window in windows) and "sd_treatment" not in population.stage_keys,
        f"An arm has an sd, which a {population.noun} does not use. Remove it.",
    )
    check.refuse(
        any(window.waiting for window in windows) and not base.rule,
        "An arm is waiting, but without [monitoring] no arm stops early. Add looks, or remove it.",
    )
    if base.rule and base.rule.family and base.rule.family < (arm_count := len(schedule.arms)):
        raise InputError(
            f"The schedule has {arm_count} arms, but only a family of {base.rule.family} shares alpha. "
            f"Set family to {arm_count} or more."
        )
    for number, stage in enumerate(stages, 1):
        check.refuse("duration" in stage, "The schedule sets each stage's duration. Remove that key.")
        sizes = ("n_control" in stage) + ("n_treatment" in stage)
        if sizes not in (0, 2) or (sizes and not stage.get("enrolled")):
            raise InputError(
                f"The schedule sets the sizes of stage {number}. Give n_control and n_treatment only together, "
                "and only with enrolled = true."
            )
    so_far = None
    if (rule or varied) and any(stage.get("enrolled") for stage in stages):  # those were enrolled as the file says
        so_far = lay_out(parse_schedule({"accrual": schedule.accrual} | plan), stages, theta).sizes
    layout = lay_out(schedule, stages, theta, so_far)
    arms = tuple(
        _checked(_arm_design(replace(base, name=", ".join([*name, f"arm {arm}"]), arm=arm), layout, stages, arm))
        for arm in (schedule.arms if schedule.treatment is None or not base.has_cells else [schedule.treatment])
    )
    yield from (replace(design, siblings=arms) for design in arms if schedule.treatment in (None, design.arm))


def _base(keys: Mapping[str, Any], name: str) -> Design:
    """A design without its stages."""
    population = populations.population_of(keys)
    if "theta" not in keys:
        raise InputError(f"The key 'theta', the true {population.noun}, is missing. Add it, as theta = 0.5.")
    alternative = check.choice(keys.get("alternative", "greater"), "alternative", ALTERNATIVES)
    margin = check.number(keys["margin"], "margin") if "margin" in keys else None
    if population.ratio:
        null = math.log(check.null_ratio(margin, alternative, population.noun))
    else:
        null = check.null_difference(margin, alternative)
    hypothesis = Hypothesis(alternative, check.significance_level(keys.get("alpha", 0.05)), null, population.ratio)
    rule, maximum = parse_monitoring(keys["monitoring"], hypothesis) if "monitoring" in keys else (None, None)
    check.refuse(maximum is not None, "A scenario has its own sizes. Remove the maximum from its [monitoring].")
    check.refuse("delay" in keys and rule is None, "delay acts on interim looks only. Add [monitoring], or remove it.")
    delay = within(0, 1e12)(keys.get("delay", 0), "delay")
    return Design(name, check.number(keys["theta"], "theta"), (), hypothesis, population, rule=rule, delay=delay)


def _check_allocation(design: Design, rule: str | None) -> None:
    check.refuse(
        rule == "optimal" and not design.population.of_the_paper,
        f"The optimal allocation is not made for a {design.population.noun}. Use sqrt, or give the ratios.",
    )


def _stages(
    given: list[Any], keys: Mapping[str, Any], point: Mapping[str, Any], population: Population, needed: Sequence[str]
) -> list[dict[str, Any]]:
    """Each stage's values: the grid's, else its own, else those at the top of the scenario."""
    if not 1 <= len(given) <= MAX_STAGES:
        raise InputError(f"A scenario needs from 1 to {MAX_STAGES} stages. Add a [[stage]] for each, or a [schedule].")
    stages, parsers = [], {**_STAGE_KEYS, **population.stage_keys}
    for number, own in enumerate(given, 1):
        values = {**keys, **check.known_keys(own, _ANY_STAGE_KEY, f"stage {number}"), **point}
        populations.refuse_others(type(population), values)
        for key in (key for key in needed if key not in values):
            raise InputError(f"The key {key!r} is missing in stage {number}. Add it there, or once at the top.")
        stages.append(
            {key: parse(values[key], f"{key} in stage {number}") for key, parse in parsers.items() if key in values}
        )
    return stages


def _arm_design(base: Design, layout: Layout, stages: list[dict[str, Any]], arm: str) -> Design:
    column = layout.schedule.arms.index(arm) + 1
    own = []
    for index in np.flatnonzero(layout.schedule.by_cell("ratio", 1.0)[:, column - 1] > 0).tolist():
        sizes: dict[str, Any] = {
            key: _size(layout.sizes[index, at].item(), f"{key} of arm {arm} in stage {index + 1}, set by accrual,")
            for key, at in (("n_control", 0), ("n_treatment", column))
        }
        sizes["sd_treatment"] = float(layout.sd[index, column]) or 1.0
        own.append(Stage.of(index + 1, stages[index] | sizes, layout.schedule.periods()[index]))
    theta = next(window.theta for window in layout.schedule.windows if window.name == arm)
    return replace(base, theta=base.theta if theta is None else theta, stages=tuple(own), layout=layout)


def _checked(design: Design) -> Design:
    for group in (("weight",), ("design_sd_control", "design_sd_treatment")):
        lacking = [(key, stage.number) for stage in design.stages for key in group if getattr(stage, key) is None]
        if 0 < len(lacking) < len(group) * len(design.stages):
            key, number = lacking[0]
            raise InputError(f"The key {key!r} is missing in stage {number}. Give it in every stage, or in none.")
    first = design.stages[0]
    if design.population.ratio and not 1e-6 <= design.theta <= 1e6:
        raise InputError(f"theta is the {design.population.noun} itself, not its log. Give it from 1e-6 to 1e6.")
    if design.rule and (first.weight is not None or first.design_sd_control is not None):
        raise InputError("Weights and design SDs are for the method design, which has no interim looks. Remove them.")
    if not design.population.of_the_paper:
        design.enrolled()  # refuses impossible parameters
    if first.weight is not None:
        check.unit_sum(design.column("weight").tolist(), "The stages' weight")
        if first.design_sd_control is not None:
            raise InputError("Give the stages a weight or design SDs, not both.")
    for stage in design.stages:
        distances = {"control_mean": stage.control_mean - first.control_mean, "drift": stage.drift}
        for key, distance in (distances | {"theta": design.theta}).items():
            if abs(distance) > 1e6 * min(stage.sd_control, stage.sd_treatment):
                raise InputError(f"{key} in stage {stage.number} is past the limit of a million SDs. Check its unit.")
    return design


def _reallocated(design: Design, rule: str) -> Design:
    """A two-arm design with each stage's total shared anew. With one arm, sqrt is the same as equal."""
    sizes = np.column_stack([design.column("n_control"), design.column("n_treatment")])
    totals, fixed = sizes.sum(axis=1), design.column("enrolled") > 0
    if rule == "optimal":
        sd = np.column_stack([design.column("sd_control"), design.column("sd_treatment")])
        control = allocation.optimal(sizes, sd, fixed)[:, 0]
    else:
        control = np.where(fixed, sizes[:, 0], totals / 2)
    return design.resized(np.floor(control + 0.5), totals - np.floor(control + 0.5))
