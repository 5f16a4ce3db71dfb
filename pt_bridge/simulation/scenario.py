"""A scenario as the user writes it, and the designs that it stands for."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pt_bridge.errors import InputError
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.names import ALTERNATIVES
from pt_bridge.io.output import SCHEMA
from pt_bridge.io.source import read_toml
from pt_bridge.io.text import clean
from pt_bridge.options import check
from pt_bridge.simulation import allocation
from pt_bridge.simulation.design import Design, Stage
from pt_bridge.simulation.schedule import Layout, lay_out, parse_schedule

MAX_CELL = 1_000_000_000
MAX_STAGES = 200
MAX_DESIGNS = 10_000


def _size(value: Any, name: str) -> int:
    return check.whole(value, name, 2, MAX_CELL)


def _sd(value: Any, name: str) -> float:
    if not 1e-20 <= check.positive(value, name) <= 1e20:
        raise InputError(f"{name} must lie between 1e-20 and 1e20, not {value!r}. Change the unit.")
    return check.positive(value, name)


_STAGE_KEYS: dict[str, Callable[[Any, str], Any]] = {
    "n_control": _size,
    "n_treatment": _size,
    "sd_control": _sd,
    "sd_treatment": _sd,
    "control_mean": check.number,
    "drift": check.number,
    "enrolled": check.flag,
    "weight": check.number,
    "design_sd_control": _sd,
    "design_sd_treatment": _sd,
}
_SINGLE_KEYS = ("theta", "alpha", "alternative", "margin", "distribution", "df", "sdlog", *_STAGE_KEYS)
_SCHEDULE_KEYS = ("accrual", "allocation")


class Scenario:
    """A trial to plan or simulate. The keywords are the keys of a scenario file (see docs/scenarios.md).

    >>> Scenario(theta=0.5, sd_control=1, sd_treatment=2, stages=[
    ...     dict(n_control=120, n_treatment=120), dict(n_control=120, n_treatment=60, control_mean=0.3)])
    """

    def __init__(self, **keys: Any) -> None:
        allowed = (*_SINGLE_KEYS, "name", "stage", "stages", "schedule", "grid")
        given = check.known_keys(_plain_copy(keys), allowed, "the scenario")
        if "stages" in given and "stage" in given:
            raise InputError("The scenario has both stage and stages. Keep one.")
        self._keys = {"stage" if key == "stages" else key: value for key, value in given.items()}
        self._designs = list(_designs(self._keys))

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Scenario:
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
    if len({design.name for design in designs}) < len(designs):
        raise InputError("Two scenarios have the same name. Give each its own, with the key name.")
    return designs


def _designs(keys: Mapping[str, Any], rule: str | None = None) -> Iterator[Design]:
    grid = check.known_keys(keys.get("grid", {}), (*_SINGLE_KEYS, *_SCHEDULE_KEYS), "[grid]")
    axes = {key: check.many(values) for key, values in grid.items()}
    if not 1 <= math.prod(map(len, axes.values())) <= MAX_DESIGNS:
        raise InputError(f"[grid] must have a value for each key, and at most {MAX_DESIGNS:,} combinations.")
    if "schedule" not in keys and set(axes) & set(_SCHEDULE_KEYS):
        raise InputError("accrual and allocation in [grid] need a [schedule].")
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        name = [clean(keys["name"])] if "name" in keys else []
        yield from _point(keys, point, [*name, *(f"{key}={value}" for key, value in point.items())], rule)


def _point(keys: Mapping[str, Any], point: dict[str, Any], name: list[str], rule: str | None) -> Iterator[Design]:
    """The designs at one point of the grid: one, or one for each arm of a schedule."""
    keys = {**keys, **point}
    if "theta" not in keys:
        raise InputError("The key 'theta', the true difference in means, is missing. Add it, as theta = 0.5.")
    theta = check.number(keys["theta"], "theta")
    alternative = check.choice(keys.get("alternative", "greater"), "alternative", ALTERNATIVES)
    null = check.null_difference(check.number(keys.get("margin", 0), "margin"), alternative)
    base = Design(
        ", ".join(name),
        theta,
        (),
        Hypothesis(alternative, check.significance_level(keys.get("alpha", 0.05)), null),
        *_distribution(keys),
    )
    given = check.many(keys.get("stage"))
    if "schedule" not in keys:
        stages = _stages(given, keys, point, ("n_control", "n_treatment", "sd_control", "sd_treatment"))
        design = _checked(replace(base, stages=tuple(Stage(i, **stage) for i, stage in enumerate(stages, 1))))
        yield design if rule is None else _reallocated(design, rule)
        return

    plan = check.known_keys(keys["schedule"], (*_SCHEDULE_KEYS, "treatment", "arm", "arms"), "[schedule]")
    varied = {key: point[key] for key in _SCHEDULE_KEYS if key in point}
    schedule = parse_schedule(plan | varied)
    # The grid's value stands in every row that it labels, so it overrides an arm's own.
    overridden = {own: None for key, own in (("theta", "theta"), ("sd_treatment", "sd")) if key in point}
    windows = tuple(replace(window, **overridden) for window in schedule.windows)  # type: ignore[arg-type]
    schedule = replace(schedule, windows=windows, allocation=rule or schedule.allocation)
    count = len(schedule.periods())
    if len(given) not in (0, count):
        raise InputError(f"The schedule makes {count} stages, but there are {len(given)} [[stage]]. Give {count}.")
    stages = _stages(given or [{}] * count, keys, point, ("sd_control", "sd_treatment"))
    for number, stage in enumerate(stages, 1):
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
    for arm in schedule.arms if schedule.treatment is None else [schedule.treatment]:
        yield _checked(_arm_design(replace(base, name=", ".join([*name, f"arm {arm}"])), layout, stages, arm))


def _distribution(keys: Mapping[str, Any]) -> tuple[str, float]:
    name = check.choice(keys.get("distribution", "normal"), "distribution", ("normal", "lognormal", "t"))
    shapes = {"t": check.number(keys.get("df", 5), "df"), "lognormal": check.positive(keys.get("sdlog", 1), "sdlog")}
    if shapes["t"] <= 2 or shapes["lognormal"] > 5:
        raise InputError("df must be above 2, and sdlog at most 5, for the outcome to have a usable SD.")
    for key, owner in (("df", "t"), ("sdlog", "lognormal")):
        if key in keys and name != owner and "distribution" not in map(str.casefold, keys.get("grid", {})):
            raise InputError(f'The key {key!r} is for distribution = "{owner}". Add that, or remove it.')
    return name, shapes.get(name, 0.0)


def _stages(
    given: list[Any], keys: Mapping[str, Any], point: Mapping[str, Any], needed: tuple[str, ...]
) -> list[dict[str, Any]]:
    """Each stage's values: the grid's, else its own, else those at the top of the scenario."""
    if not 1 <= len(given) <= MAX_STAGES:
        raise InputError(f"A scenario needs from 1 to {MAX_STAGES} stages. Add a [[stage]] for each, or a [schedule].")
    stages = []
    for number, own in enumerate(given, 1):
        values = {**keys, **check.known_keys(own, _STAGE_KEYS, f"stage {number}"), **point}
        for key in (key for key in needed if key not in values):
            raise InputError(f"The key {key!r} is missing in stage {number}. Add it there, or once at the top.")
        stages.append(
            {key: parse(values[key], f"{key} in stage {number}") for key, parse in _STAGE_KEYS.items() if key in values}
        )
    return stages


def _arm_design(base: Design, layout: Layout, stages: list[dict[str, Any]], arm: str) -> Design:
    column = layout.schedule.arms.index(arm) + 1
    own = []
    for index in np.flatnonzero(layout.sd[:, column]).tolist():
        sizes: dict[str, Any] = {
            key: _size(layout.sizes[index, at].item(), f"{key} of arm {arm} in stage {index + 1}, set by accrual,")
            for key, at in (("n_control", 0), ("n_treatment", column))
        }
        sizes["sd_treatment"] = float(layout.sd[index, column])
        own.append(Stage(index + 1, **(stages[index] | sizes)))
    theta = next(window.theta for window in layout.schedule.windows if window.name == arm)
    return replace(base, theta=base.theta if theta is None else theta, stages=tuple(own), layout=layout)


def _checked(design: Design) -> Design:
    for group in (("weight",), ("design_sd_control", "design_sd_treatment")):
        lacking = [(key, stage.number) for stage in design.stages for key in group if getattr(stage, key) is None]
        if 0 < len(lacking) < len(group) * len(design.stages):
            key, number = lacking[0]
            raise InputError(f"The key {key!r} is missing in stage {number}. Give it in every stage, or in none.")
    first = design.stages[0]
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
