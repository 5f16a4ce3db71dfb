"""Each design's power or sizes, laid out as tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pt_bridge._version import __version__
from pt_bridge.errors import InputError
from pt_bridge.estimators.names import SCORE
from pt_bridge.estimators.sequential import alpha_spent
from pt_bridge.io.output import plain
from pt_bridge.planning.looks import Outlook, outlook, smallest_by_bisection
from pt_bridge.planning.power import METHODS, power_at, scaled_sizes, smallest_sizes, weights_and_se
from pt_bridge.planning.result import Planning
from pt_bridge.simulation import allocation
from pt_bridge.simulation.design import Design, describe
from pt_bridge.simulation.planned_rule import has_harm
from pt_bridge.simulation.run import chosen_methods
from pt_bridge.simulation.schedule import CONTROL

CURVE_STEPS = 20


class Planned(NamedTuple):
    """A result, and the design of each of its rows."""

    result: Planning
    designs: list[Design]


def planned_methods(design: Design, method: Any) -> tuple[str, ...]:
    population = design.population
    if not population.planned:
        raise InputError(f"This outcome has no formula for the power of its {population.noun}. Use simulate.")
    method = None if method is METHODS else method  # those that the signature shows stand for the design's own
    if design.rule:
        return chosen_methods(design, method, population.planned[:1], population.planned)
    own = () if population.of_the_paper else population.planned[:1]
    return chosen_methods(design, method, (*METHODS, *own), tuple(dict.fromkeys((*METHODS, *population.planned))))


def plan(designs: Sequence[Design], chosen: Any, target: float | None, rule: str | None) -> Planned:
    results: list[dict[str, Any]] = []
    stages: list[dict[str, Any]] = []
    curve: list[dict[str, Any]] = []
    looks: list[dict[str, Any]] = []
    sized = []
    for given in designs:
        for method in planned_methods(given, chosen):
            try:
                search = smallest_by_bisection if given.rule or method in SCORE else smallest_sizes
                design, factor = (given, 1.0) if target is None else search(given, method, target)
                ahead = outlook(design, method) if design.rule else None
            except InputError as error:
                raise InputError(f"{given.name}: {error}" if len(designs) > 1 else str(error)) from None
            sized.append(design)
            key = {"scenario": design.name, "method": method}
            n_c, n_t = design.column("n_control"), design.column("n_treatment")
            weights, se = weights_and_se(design, method, n_c, n_t)
            power = ahead.power if ahead else _power(design, method)
            row = key | {"theta": design.theta, "power": power, "se": float(se)}
            row |= {"n_treatment": int(n_t.sum()), "n_control": int(n_c.sum()), "n_total": int((n_c + n_t).sum())}
            if target is not None and design.layout is not None:
                row["accrual"] = design.layout.schedule.accrual * factor
            if design.population.by_events:
                row["events"] = design.population.amount(design.enrolled())
            if ahead is not None:
                row["expected_n"] = ahead.expected(ahead.enrolled)
                row |= {"expected_events": ahead.expected(ahead.amount)} if design.population.by_events else {}
                row |= {"harm_rate": float(ahead.harm.sum())} if has_harm(design.rule) else {}
                looks += [key | look for look in _looks(design, ahead)]
            results.append(row)
            stages += [
                key | {"stage": s.number, "n_treatment": s.n_treatment, "n_control": s.n_control}
                | {"weight": weight, "enrolled": s.enrolled}
                for s, weight in zip(design.stages, weights, strict=True)
            ]  # fmt: skip
            curve += [key | point for point in _curve(design, method, by_size=target is not None)]
    rules = {rule} | {design.layout.schedule.allocation for design in designs if design.layout}
    settings = {
        "target_power": target,
        "allocation": rule,
        "criterion": allocation.CRITERION if "optimal" in rules else None,
        "scenarios": [describe(design) for design in designs],
    }
    result = Planning(
        settings=plain(settings),
        results=pd.DataFrame(results),
        stages=pd.DataFrame(stages),
        schedule=_schedule(designs),
        curve=pd.DataFrame(curve),
        looks=pd.DataFrame(looks),
        provenance={"pt_bridge": __version__},
    )
    return Planned(result, sized)


def _power(design: Design, method: str) -> float:
    if design.rule or method in SCORE:
        return outlook(design, method).power
    return float(power_at(design, design.weights_and_se(method, design.enrolled())[1], design.effect))


def _looks(design: Design, ahead: Outlook) -> list[dict[str, Any]]:
    assert design.rule is not None
    count = len(ahead.time)
    columns = {"look": np.arange(1, count + 1), "information_fraction": design.rule.looks, "time": ahead.time}
    columns |= {"events": ahead.amount} if design.population.by_events else {}
    columns |= {"enrolled": ahead.enrolled, "information": ahead.information, "efficacy_bound": ahead.efficacy_bound}
    columns["futility_bound"] = np.where(np.isinf(ahead.futility_bound), np.nan, ahead.futility_bound)
    columns |= {"efficacy_rate": ahead.efficacy, "futility_rate": ahead.futility}
    if has_harm(design.rule):
        columns |= {"harm_bound": ahead.harm_bound, "harm_rate": ahead.harm}
    if not design.rule.posterior:
        columns["alpha_spent"] = alpha_spent(design.hypothesis, ahead.clock, ahead.efficacy_bound)
    return pd.DataFrame(columns).to_dict("records")


def _curve(design: Design, method: str, by_size: bool) -> list[dict[str, Any]]:
    """From nothing to twice the design's size or effect, as far as the effect is possible."""
    steps = np.arange(1 if by_size else 0, CURVE_STEPS + 1)
    middle = CURVE_STEPS // 2
    n_c, n_t = scaled_sizes(design, steps if by_size else np.full(len(steps), middle), middle)
    theta, hypothesis = np.full(len(steps), design.theta), design.hypothesis
    if not by_size:
        usual = 2.5 * weights_and_se(design, "oracle", n_c, n_t)[1][0] * design.sign
        theta = hypothesis.null + (design.effect - hypothesis.null or usual) * steps / middle
        theta = np.exp(np.clip(theta, -30, 30)) if hypothesis.ratio else theta
    if design.has_cells:
        power = power_at(design, weights_and_se(design, method, n_c, n_t)[1], theta)
    else:
        power = np.full(len(steps), np.nan)
        for index, effect in enumerate(theta.tolist()):
            with suppress(InputError):
                power[index] = _power(replace(design, theta=effect).resized(n_c[:, index], n_t[:, index]), method)
    points = {"theta": theta, "n_total": (n_c + n_t).sum(axis=0), "power": power}
    return pd.DataFrame(points).dropna().to_dict("records")


def _schedule(designs: Sequence[Design]) -> pd.DataFrame:
    rows = []
    for design in {id(design.layout): design for design in designs}.values():
        if design.layout is not None:
            schedule = design.layout.schedule
            name = design.point
            for index, (start, end) in enumerate(schedule.periods()):
                sizes = zip([CONTROL, *schedule.arms], design.layout.sizes[index], strict=True)
                rows += [(name, schedule.allocation, index + 1, start, end, arm, int(n)) for arm, n in sizes if n]
    return pd.DataFrame(rows, columns=["scenario", "allocation", "stage", "start", "end", "arm", "n"])
