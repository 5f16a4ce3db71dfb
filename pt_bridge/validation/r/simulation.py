"""Our simulation of a scenario against the second program's own, within Monte Carlo error."""

from __future__ import annotations

import json
import math
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pt_bridge.errors import BridgeError, InputError, PtBridgeWarning, listing
from pt_bridge.io.output import json_text
from pt_bridge.options import check
from pt_bridge.results.checks import NOT_RUN, Check, compared, not_run, same
from pt_bridge.simulation import run as simulation
from pt_bridge.simulation.design import Design
from pt_bridge.simulation.result import Simulation
from pt_bridge.simulation.scenario import Scenario, designs_of
from pt_bridge.validation.coverage import READING
from pt_bridge.validation.r.analysis import NAME, Row, keyed, records
from pt_bridge.validation.r.bridge import Bridge
from pt_bridge.validation.r.inputs import UnreadError, file_path, is_path
from pt_bridge.validation.r.program import call_each
from pt_bridge.validation.r.simulation_effort import MOST_POINTS, Effort

SEED = 1
SES = 5  # a right figure fails about once in two million
TABLES = ("results", "looks", "platform")
_FEWEST = 100
_EXACT = ("theta", "iterations", "information_fraction", "null_arms")
_WORDS = {"mse": "an MSE", "bias": "a bias", "familywise_error": "a family-wise error"}


@dataclass(frozen=True)
class Point:
    """The grid's point `index` of a user's scenario, as a scenario of its own, and the trials of each program."""

    source: Any
    index: int
    scenario: Scenario
    method: Any
    trials: int
    r_trials: int

    @property
    def designs(self) -> list[Design]:
        return designs_of(self.scenario)

    @property
    def name(self) -> str:
        return self.designs[0].point

    def simulated(self, trials: int, method: Any) -> Simulation:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PtBridgeWarning)
            return simulation.simulate(
                self.scenario, iterations=trials, seed=SEED, **({"method": method} if method else {})
            )


def _loaded(source: Any) -> Scenario:
    return Scenario.from_toml(source) if is_path(source) else source


def chosen_points(source: Any, method: Any, iterations: int | None) -> tuple[list[Point], list[Check]]:
    """Points that are spread over the grid, as many as there is time for, and why the rest are not run."""
    keys = tomllib.loads(_loaded(source).to_toml())
    del keys["schema"]
    grid = {key: check.many(values) for key, values in keys.pop("grid", {}).items()}
    shape = [len(values) for values in grid.values()]
    count = math.prod(shape)

    def spread(most: int) -> dict[int, Scenario]:
        indices = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
        places = {index: zip(grid, np.unravel_index(index, shape), strict=True) for index in indices}
        return {i: Scenario(**keys, grid={key: [grid[key][at]] for key, at in own}) for i, own in places.items()}

    efforts = {index: Effort.of(designs_of(one)) for index, one in spread(MOST_POINTS).items()}
    effort = max(efforts.values(), key=lambda one: one.least_seconds)
    if not (effort.points or iterations):
        why = "Enough trials of this scenario would take minutes. To simulate it, give --iterations."
        return [], [not_run(NAME, "", "simulation", why)]
    scenarios = spread(max(effort.points, 1))
    trials = (iterations, iterations) if iterations else effort.trials(len(scenarios))
    method = method or ("all" if designs_of(scenarios[0])[0].has_cells else None)
    points = [Point(source, index, one, method, *trials) for index, one in scenarios.items()]
    why = (
        f"Of the grid's {count:,} points, only these were simulated: {'; '.join(point.name for point in points)}. "
        "To check another, validate a scenario that has it alone."
    )
    return points, [not_run(NAME, "", "simulation", why)] * (len(points) < count)


def r_simulation_checks(points: Sequence[Point], bridge: Bridge) -> list[tuple[Simulation | None, list[Check]]]:
    """For each point, our result if R could simulate any of it, and the checks."""
    methods: dict[int, list[str]] = {}
    found: dict[int, tuple[Simulation | None, list[Check]]] = {}
    for at, point in enumerate(points):
        try:
            methods[at] = list(point.simulated(1, point.method).results["method"].unique())
        except InputError as error:
            found[at] = None, [not_run(NAME, point.name, "simulation", str(error))]
    answers = call_each(bridge, "simulate_scenario", [_request(points[at], own) for at, own in methods.items()])
    for (at, own), answer in zip(methods.items(), answers, strict=True):
        found[at] = _checked(points[at], own, answer)
    return [found[at] for at in range(len(points))]


def _request(point: Point, methods: list[str]) -> Row:
    try:
        path = file_path(point.source) if is_path(point.source) else None
    except UnreadError as error:
        raise BridgeError(f"{error}. Save the scenario as a file.") from None
    layout = point.designs[0].layout
    return {
        "path": path,
        "text": _loaded(point.source).to_toml(),
        "point": point.index + 1,
        "sizes": layout.sizes.ravel(order="F") if layout else None,
        "methods": methods,
        "trials": point.r_trials,
        "batch": Effort.of(point.designs).batch,
        "seed": SEED,
    }


def _checked(point: Point, methods: list[str], answer: Row) -> tuple[Simulation | None, list[Check]]:
    if "not_simulated" in answer:
        return None, [
            not_run(NAME, point.name, "simulation", f"R did not simulate this: {answer['not_simulated'][0]}.")
        ]
    lacking = [method for method in methods if method not in answer["methods"]]
    checks = [not_run(NAME, point.name, "simulation", f"R's simulator lacks {listing(lacking)}.")] * bool(lacking)
    if lacking == methods:
        return None, checks
    if is_path(point.source) and not answer["unread"]:
        checks.append(same(NAME, "scenario", READING, "read", "read"))
    result = point.simulated(point.trials, answer["methods"])
    content, theirs = json.loads(json_text(result.to_dict())), _their_rows(point, answer["figures"])
    for table in TABLES:
        checks += keyed(table, content[table], theirs[table], {}, partial(_row, point))
    return result, checks


def _their_rows(point: Point, figures: Row) -> dict[str, list[Row]]:
    """As our tables, but each figure is the mean, the SD and the number of trials."""
    designs = point.designs
    names = {design.arm: design.name for design in designs if design.layout} | {"": point.name}
    tables: dict[str, dict[Any, Row]] = {table: {} for table in TABLES}
    for one in records(figures):
        keys = {"scenario": names.get(one["arm"], one["arm"]), "method": one["method"]}
        keys |= {"look": int(one["look"])} if one["look"] else {}
        tables[one["table"]].setdefault(tuple(keys.values()), keys)[one["quantity"]] = (
            one["mean"],
            one["sd"],
            one["trials"],
        )
    for row in tables["results"].values():
        row["iterations"] = point.trials, 0, 0
        if designs[0].has_cells:  # whose table has no such column, and counts only the trials with an estimate
            del row["failure_rate"]
    return {table: list(rows.values()) for table, rows in tables.items()}


def _row(point: Point, reference: str, key: str, ours: Row, theirs: Row) -> Iterator[Check]:
    for quantity, (mean, sd, r_trials) in theirs.items():
        own = math.nan if ours.get(quantity) is None else ours[quantity]
        trials = point.trials * r_trials / point.r_trials
        if quantity not in ours:
            yield same(reference, key, quantity, "absent", "present")
        elif quantity in _EXACT:
            yield compared(reference, key, quantity, own, mean, 1e-12)
        elif min(trials, r_trials) < _FEWEST:
            yield not_run(
                reference, key, quantity, f"Fewer than {_FEWEST} trials have this figure. Raise --iterations."
            )
        else:
            if _is_rate(quantity):
                tolerance = float(rate_tolerance(own, trials, mean, r_trials))
            else:  # a long tail may show in one program's trials alone
                sd = max(sd, (ours.get(f"{quantity}_se") or 0) * math.sqrt(trials))
                tolerance = SES * sd * math.sqrt(1 / trials + 1 / r_trials) + _rounding(quantity, mean, point)
            note = (
                f"Monte Carlo, {point.trials:,} trials and {point.r_trials:,} in R: sees {_seen(quantity, tolerance)}"
            )
            yield compared(reference, key, quantity, own, mean, atol=tolerance, note=note)


def _is_rate(quantity: str) -> bool:
    return quantity.endswith("_rate") or quantity in ("coverage", "familywise_error")


def rate_tolerance(ours: Any, trials: float, theirs: Any, r_trials: float) -> Any:
    """By the pooled rate, with Cornish and Fisher's term for the skewness of a small count."""
    rate = np.clip(np.nan_to_num((ours * trials + theirs * r_trials) / (trials + r_trials)), 0, 1)
    skew = (SES**2 - 1) / 6 * abs(1 - 2 * rate) / min(trials, r_trials)
    return SES * np.sqrt(rate * (1 - rate) * (1 / trials + 1 / r_trials)) + skew


def _rounding(quantity: str, mean: float, point: Point) -> float:
    """A look may come at exactly half a patient of an arm, which the programs need not round alike."""
    first = point.designs[0]
    return {"expected_n": 2, "total_n": 1 + max(len(first.siblings), 1)}.get(quantity, 1e-9 * abs(mean))


def _seen(quantity: str, tolerance: float) -> str:
    words = quantity.replace("_", " ")
    what = _WORDS.get(quantity, f"{'an' if words.startswith('e') else 'a'} {words}")
    amount = f"{100 * tolerance:.2g} points" if _is_rate(quantity) else f"{tolerance:.2g}"
    return f"{what} that is off by more than {amount}"


def sensitivity(checks: Sequence[Check]) -> str:
    """What the least precise of these simulations can see; empty if none ran."""
    ran = [one for one in checks if one.status != NOT_RUN and one.quantity == "rejection_rate" and one.tolerance]
    if not ran:
        return ""
    worst = max(ran, key=lambda one: one.tolerance or 0)
    return (
        f"Simulations are compared with R's own within {SES} Monte Carlo SEs. The least precise sees "
        f"{_seen(worst.quantity, worst.tolerance or 0)}, and may miss less. Each check's note has its own limit."
    )
