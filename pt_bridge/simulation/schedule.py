"""From a schedule of arms and an accrual rate to stages and cell sizes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pt_bridge.errors import InputError, suggest
from pt_bridge.estimators.cells import Array
from pt_bridge.io.values.text import clean
from pt_bridge.options import check
from pt_bridge.simulation import allocation

ALLOCATIONS = ("equal", "sqrt", "given", "optimal")
SCHEDULE_KEYS = ("accrual", "allocation", "treatment", "arm", "arms")
CONTROL = "Control"
MAX_WINDOWS = 50


@dataclass(frozen=True)
class Window:
    """A time in which an arm is open: from `open` up to `close`, in the accrual rate's unit."""

    name: str
    open: float
    close: float
    ratio: float | None
    sd: float | None
    theta: float | None
    waiting: bool = False


@dataclass(frozen=True)
class Schedule:
    accrual: float
    allocation: str
    windows: tuple[Window, ...]
    treatment: str | None

    @property
    def arms(self) -> list[str]:
        return list(dict.fromkeys(window.name for window in self.windows))

    def periods(self) -> list[tuple[float, float]]:
        """The stages: a new one starts wherever a window opens or closes."""
        times = sorted({time for window in self.windows for time in (window.open, window.close)})
        return [(a, b) for a, b in pairwise(times) if any(w.open <= a < w.close for w in self.windows)]

    def by_cell(self, value: str, default: Sequence[float] | float) -> Array:
        """A window's value, or the stage's default, for each stage and arm; nan where the arm is closed."""
        periods = self.periods()
        defaults = np.broadcast_to(default, len(periods))
        cells = np.full((len(periods), len(self.arms)), np.nan)
        for window in self.windows:
            given = getattr(window, value)
            for index, (start, _) in enumerate(periods):
                if window.open <= start < window.close:
                    cells[index, self.arms.index(window.name)] = defaults[index] if given is None else given
        return cells


@dataclass(frozen=True)
class Layout:
    """The whole trial. Arrays have a row for each stage, and a column for the control and for each arm."""

    schedule: Schedule
    sizes: Array
    mean: Array
    sd: Array
    drift: Array
    enrolled: Array
    stages: list[dict[str, Any]]


def parse_schedule(given: Any) -> Schedule:
    keys = check.known_keys(given, SCHEDULE_KEYS, "[schedule]")
    arms = check.many(keys.get("arm", keys.get("arms")))
    if "accrual" not in keys or not 1 <= len(arms) <= MAX_WINDOWS:
        raise InputError(
            f"[schedule] needs accrual (patients per unit of time) and from 1 to {MAX_WINDOWS} [[schedule.arm]]."
        )
    windows = tuple(_window(arm, f"arm {number} of the schedule") for number, arm in enumerate(arms, 1))
    has_ratio = [window.ratio is not None for window in windows]
    rule = check.choice(keys.get("allocation", "given" if any(has_ratio) else "equal"), "allocation", ALLOCATIONS)
    if rule == "given" and not all(has_ratio):
        raise InputError('allocation = "given" needs a ratio (patients per control) in each [[schedule.arm]].')
    if rule != "given" and any(has_ratio):
        raise InputError(f'The arms\' ratio is not used by allocation = "{rule}". Remove it, or use "given".')
    for earlier, later in pairwise(sorted(windows, key=lambda window: (window.name, window.open))):
        if earlier.name == later.name and (later.open < earlier.close or later.theta != earlier.theta):
            raise InputError(f"The windows of arm {later.name!r} overlap or differ in theta. Correct them.")
    treatment = clean(keys["treatment"]) if "treatment" in keys else None
    schedule = Schedule(check.positive(keys["accrual"], "accrual"), rule, windows, treatment)
    if treatment is not None and treatment not in schedule.arms:
        raise InputError(f"The schedule has no arm {treatment!r}. {suggest(treatment, schedule.arms)}")
    return schedule


def _window(given: Any, place: str) -> Window:
    keys = check.known_keys(given, ("name", "open", "close", "ratio", "sd", "theta", "waiting"), place)
    for key in ("name", "open", "close"):
        if key not in keys:
            raise InputError(f"The key {key!r} is missing in {place}. Each arm needs name, open and close.")
    opens, closes = (check.number(keys[key], f"{key} in {place}") for key in ("open", "close"))
    if closes <= opens:
        raise InputError(f"close must come after open in {place}.")
    name = clean(keys["name"])
    if name.casefold() in ("", CONTROL.casefold()):
        raise InputError(f"Give {place} a treatment's name. The control is always open, and is not listed.")
    ratio, sd = (check.positive(keys[key], f"{key} in {place}") if key in keys else None for key in ("ratio", "sd"))
    theta = check.number(keys["theta"], f"theta in {place}") if "theta" in keys else None
    return Window(name, opens, closes, ratio, sd, theta, check.flag(keys.get("waiting", False), f"waiting in {place}"))


def lay_out(
    schedule: Schedule, stages: Sequence[Mapping[str, Any]], theta: float, so_far: Array | None = None
) -> Layout:
    """Each cell's size is rounded to the nearest whole number, as in the paper, so totals can be off by a few.

    Enrolled stages keep their sizes in `so_far`, if that is given.
    """

    def column(key: str) -> Any:
        return np.array([stage.get(key, 0) for stage in stages], dtype=float)

    ratio = np.nan_to_num(schedule.by_cell("ratio", 1.0))
    is_open = ratio > 0
    if schedule.allocation != "given":
        ratio = is_open / (np.sqrt(is_open.sum(axis=1, keepdims=True)) if schedule.allocation != "equal" else 1)
    sizes = allocation.by_ratio(np.diff(schedule.periods()).ravel() * schedule.accrual, ratio)
    enrolled = column("n_control") > 0
    given = np.column_stack([column("n_control"), is_open * column("n_treatment")[:, np.newaxis]])
    sizes[enrolled] = given[enrolled]
    if so_far is not None:
        enrolled = column("enrolled") > 0
        sizes[enrolled] = so_far[enrolled]
    sd = np.column_stack([column("sd_control"), np.nan_to_num(schedule.by_cell("sd", column("sd_treatment")))])
    if schedule.allocation == "optimal":
        sizes = allocation.optimal(sizes, sd, enrolled)
    effects = np.column_stack([np.zeros(len(stages)), np.nan_to_num(schedule.by_cell("theta", theta))])
    mean = column("control_mean")[:, np.newaxis] + effects
    return Layout(schedule, np.floor(sizes + 0.5), mean, sd, column("drift"), enrolled, list(map(dict, stages)))
