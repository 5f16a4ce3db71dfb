"""Round ticks for an axis of effects, as many as have room for their labels."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

_MOST = 9
_LETTER, _GAP = 5.8, 8  # points


def set_effect_ticks(axes: Axes, ratio: bool) -> None:
    axes.xaxis.set_major_locator(_Spaced(axes, ratio))
    axes.xaxis.set_major_formatter(lambda value, _: _label(value))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _label(value: float) -> str:
    brief = f"{value:g}"
    return (brief if math.isclose(float(brief), value, rel_tol=1e-12) else f"{value:.12g}").replace("-", "−")


class _Spaced(ticker.Locator):
    """It chooses when the figure is drawn, since only the layout tells how much room the labels have left."""

    def __init__(self, axes: Axes, ratio: bool) -> None:
        self.axes, self.ratio = axes, ratio

    def __call__(self) -> list[float]:
        low, high = sorted(self.axes.get_xlim())
        scale = np.log if self.ratio else np.asarray
        points = 72 * self.axes.bbox.width / self.axes.figure.dpi / (scale(high) - scale(low))
        ticks = np.array([])
        for choice in _choices(low, high, self.ratio):
            if len(inside := choice[(low <= choice) & (choice <= high)]):
                ticks, widths = inside, _LETTER * np.array([len(_label(one)) for one in inside])
                if (
                    len(ticks) <= _MOST
                    and (points * np.diff(scale(ticks)) >= _GAP + (widths[1:] + widths[:-1]) / 2).all()
                ):
                    break
        return ticks.tolist()


def _choices(low: float, high: float, ratio: bool) -> Iterator[np.ndarray]:
    """From the closest to the furthest apart."""
    if not ratio or high / low < 3:
        power = 10.0 ** math.floor(math.log10(high - low) - 1)
        for step in power * np.array([1, 2, 5, 10, 20, 50, 100]):
            yield step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        return
    decades = np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for within in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)):
        yield np.outer(10.0**decades, within).ravel()
    for stride in (1, 2, 3, 4, 5, 10, 20, 30, 40, 50, 100, 200):
        yield 10.0 ** decades[decades % stride == 0]
