"""Each arm's own figures: as a study report lays them out, with a column for each arm, and in brief."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from pt_bridge.analysis.tables import AnalysisTables
from pt_bridge.analysis.view import text_tables
from pt_bridge.endpoints.figure_titles import OF_LOGS, SHARES
from pt_bridge.report import blocks as b
from pt_bridge.report.blocks import TextTable

MOST_COLUMNS = 6  # of arms, in one table
_INDENT = "   "
_UNKNOWN = "NE"
_FIGURE = ["quantity", "time", "level", "estimate", "ci_lower", "ci_upper", "se", "sd", "n", "events"]

Column = dict[tuple[str, str], str]  # each cell, by what its line belongs to and by the line's label
Show = Callable[[Iterable[float]], list[str]]


class _Line(NamedTuple):
    label: str
    value: str
    interval: str = ""


def study_tables(result: AnalysisTables, effects: bool = True) -> list[TextTable]:
    """Each holds a few comparisons. There is none, if the result has no figures of its arms."""
    arms, lines = list(result.arms["treatment"].unique()), _lines(result)
    if not arms:
        return []
    sizes = _sizes(result)
    own = {key: _counts(sizes[key], rows) | _figures(lines[key]) for key, rows in _sides(result).items()}
    for arm, column in _effects(result).items() if effects else ():
        own[arm, True] |= column
    control, shared = result.results["control"].iloc[0], _share_controls(result)
    tables = []
    for some in _in_parts(arms, MOST_COLUMNS - 1 if shared else MOST_COLUMNS // 2):
        columns = {f"{control}\n(control)": own[some[0], False]} if shared else {}
        for arm in some:
            columns |= {} if shared else {f"{control}\n(controls for {arm})": own[arm, False]}
            columns[arm] = own[arm, True]
        keys = _in_order([own[arm, True] for arm in some] + list(columns.values()))
        cells = {name: [column.get(key, "") for key in keys] for name, column in columns.items()}
        labels = {"": [label for _, label in keys]}
        tables.append(TextTable(labels | cells, [""], ruled=() if shared else list(columns)[::2], centred=True))
    return tables


def brief_table(result: AnalysisTables) -> TextTable:
    lines = _lines(result)
    rows = [
        (arm, label, *treated, *controls)
        for arm in result.arms["treatment"].unique()
        for (label, *treated), (_, *controls) in zip(lines[arm, True], lines[arm, False], strict=True)
    ]
    arms, *cells = map(list, zip(*rows, strict=True))
    names = ("Figure", "Treated", "Treated,\n95% interval", "Controls", "Controls,\n95% interval")
    return TextTable({"Treatment": b.once(arms)} | dict(zip(names, cells, strict=True)), ("Treatment", "Figure"))


def arm_notes(result: AnalysisTables, in_columns: bool = True, effects: bool = True) -> Iterator[str]:
    arms = result.arms
    if not effects:
        yield "These describe each arm. Their intervals do not allow for the looks, and are no test."
    if in_columns and not _share_controls(result):
        yield "Each arm is compared only with the column of controls to its left. A patient may be in several columns."
    if result.stages.groupby(["treatment", "method"]).size().max() > 1:
        shares = ", so a percentage is not the count over N" * bool(arms["quantity"].isin(SHARES).any())
        yield f"An arm and its controls are weighted to the same mix of stages and strata{shares}."
    if (arms["quantity"] == "ls_mean").any():
        yield "LS means hold covariates at the mean, and factors at the mix, of the analysed patients."
    if result.options.subject_columns() and not arms["quantity"].isin(["ls_mean", "slope"]).any():
        yield "The arms' own figures are not adjusted for the covariates, so they need not differ by the effect."
    if (arms["level"] != "").any():
        yield "The mean is of the categories' own numbers; or if they are not numbers, of their places in order."
    if any(_UNKNOWN in line.value + line.interval for own in _lines(result).values() for line in own):
        yield f"{_UNKNOWN}: not estimable."


def _sides(result: AnalysisTables) -> dict[tuple[str, bool], pd.DataFrame]:
    """The rows of each comparison's treated, and of its controls."""
    arms = result.arms
    return {
        (arm, treated): arms[(arms["treatment"] == arm) & ((arms["arm"] == arm) == treated)]
        for arm in arms["treatment"].unique()
        for treated in (True, False)
    }


def _share_controls(result: AnalysisTables) -> bool:
    """Equal figures alone may be chance, so the controls must also be of the same units, and have the same losses."""

    def controls(arm: str, figures: pd.DataFrame) -> tuple[str, ...]:
        stages, flow = (one[one["treatment"] == arm] for one in (result.stages, result.flow))
        units = stages[stages["method"] == stages["method"].iloc[0]].filter(["stage", "stratum", "n_control"])
        tables = figures[_FIGURE], units, flow.loc[flow["n_control"] > 0, ["step", "n_control"]]
        return tuple(one.to_csv(index=False, float_format="%.9g") for one in tables)

    return len({controls(arm, rows) for (arm, treated), rows in _sides(result).items() if not treated}) == 1


def _in_parts(arms: Sequence[str], most: int) -> list[Sequence[str]]:
    count = math.ceil(len(arms) / most)
    return [
        arms[start:end] for start, end in pairwise(math.ceil(part * len(arms) / count) for part in range(count + 1))
    ]


def _in_order(columns: Iterable[Column]) -> list[tuple[str, str]]:
    """The lines of all the columns, each after the line that it follows in its own."""
    keys: list[tuple[str, str]] = []
    for column in columns:
        place = 0
        for key in column:
            if key not in keys:
                keys.insert(place, key)
            place = keys.index(key) + 1
    return keys


def _sizes(result: AnalysisTables) -> dict[tuple[str, bool], int]:
    analysed = result.flow.groupby("treatment").last()
    return {(arm, side): analysed.at[arm, "n_treatment" if side else "n_control"] for arm, side in _sides(result)}


def _counts(size: int, rows: pd.DataFrame) -> Column:
    events = rows["events"][rows["level"] == ""].max()
    return {("", "N"): str(size)} | ({("", "Events"): f"{events:.0f}"} if events == events else {})


def _figures(lines: Iterable[_Line]) -> Column:
    column: Column = {}
    for label, value, interval in lines:
        column[label, label] = value
        column |= {(label, f"{_INDENT}95% interval"): interval} if interval else {}
    return column


def _lines(result: AnalysisTables) -> dict[tuple[str, bool], list[_Line]]:
    shows = {quantity: _show(result, quantity) for quantity in result.arms["quantity"].unique()}
    sides, sizes = _sides(result), _sizes(result)
    recounted = {row.quantity for key, rows in sides.items() for row in rows.itertuples() if row.n != sizes[key]}
    return {
        key: [
            line
            for row in rows.itertuples()
            for line in _lines_of(result, row, shows[row.quantity], row.quantity in recounted)
        ]
        for key, rows in sides.items()
    }


def _show(result: AnalysisTables, quantity: str) -> Show:
    """A quantity has the same decimals throughout: those of the effect, where that is its difference."""
    rows = result.arms[result.arms["quantity"] == quantity]
    if quantity in SHARES:
        rarest = min((min(one, 1 - one) for one in rows["estimate"] if 1e-9 < one < 1 - 1e-9), default=1)
        places = max(1, -1 - math.floor(math.log10(rarest)))
        return lambda values: b.fixed((100 * one for one in values), places)
    if quantity == "median":
        times = [one for one in rows[["estimate", "ci_lower", "ci_upper"]].to_numpy().ravel() if math.isfinite(one)]
        whole = all(one == round(one) for one in times)
        return partial(b.fixed, places=0) if whole else partial(b.in_scale, scale=[min(filter(None, times)) / 2])
    if quantity in OF_LOGS:
        rows = result.arms[result.arms["quantity"].isin(OF_LOGS)]
    if result.options.ratio:
        return partial(b.in_scale, scale=text_tables.natural_scale(rows, result.options.logged), digits=2)
    return partial(b.in_scale, scale=text_tables.natural_scale(result.results, False))


def _lines_of(result: AnalysisTables, row: Any, show: Show, recounted: bool) -> Iterator[_Line]:
    """With `recounted`, the figure is not of the arm's N patients."""

    def known(values: Sequence[float], show: Show = show) -> list[str]:
        return [text if math.isfinite(one) else _UNKNOWN for one, text in zip(values, show(values), strict=True)]

    value, lower, upper = known([row.estimate, row.ci_lower, row.ci_upper])
    if row.level:
        yield _Line(f"Category {row.level}, n (%)", f"{row.events:.0f} ({value})")
        return
    visit, logs = isinstance(row.time, str), result.options.logged
    time = row.time if visit else f"{row.time:.10g}" * (row.time == row.time)
    at = " over the visits" if time == "mean" else f" at {'visit ' * visit}{time}" * bool(time)
    name = result.options.figure_title(row.quantity)
    if name.endswith(")"):
        spread = row.sd if row.quantity == "mean" else row.se
        value += f" ({known([spread], partial(b.in_scale, scale=result.arms['se'], digits=2) if logs else show)[0]})"
    if recounted:
        yield _Line(f"Observed{at}", f"{row.n:.0f}")
    value = "not reached" if (row.quantity, value) == ("median", _UNKNOWN) else value
    yield _Line(name.format(at=at, time=time), value, f"({lower}, {upper})")


def _effects(result: AnalysisTables) -> dict[str, Column]:
    """The lines beneath an arm's figures, for each method. They have the digits of the table of results."""
    rows, settings = result.results, result.options
    estimates, intervals = text_tables.estimates_and_intervals(rows, settings.ratio)
    if not settings.ratio:
        estimates = b.with_errors(estimates, b.in_scale(rows["se"], text_tables.natural_scale(rows, False)))
    sided = ", one-sided" * (settings.alternative != "two-sided")
    lines = {text_tables.interval_title(settings) + sided: intervals}
    lines |= {name + sided: cells for name, cells in text_tables.p_columns(rows, settings, "Adjusted p").items()}
    counted = _sizes(result)
    effect = settings.effect_name[0].upper() + settings.effect_name[1:] + " (SE)" * (not settings.ratio)
    columns: dict[str, Column] = {}
    for index, row in enumerate(rows.to_dict("records")):
        arm, method = row["treatment"], row["method"]
        own = {name: cells[index] for name, cells in lines.items()}
        if (row["n_treatment"], row["n_control"]) != (counted.get((arm, True)), counted.get((arm, False))):
            own["Its own N, treated/controls"] = f"{row['n_treatment']}/{row['n_control']}"
        if row.get("computed_by", method) != method:
            own["Computed by"] = row["computed_by"]
        column = columns.setdefault(arm, {})
        column[method, f"{effect}, by {method}"] = estimates[index]
        column |= {(method, _INDENT + name): cell for name, cell in own.items()}
    return columns
