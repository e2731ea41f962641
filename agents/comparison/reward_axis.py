"""The vertical axis of a chart of rewards, which may have any size or be infinite."""

import math
from collections.abc import Iterable
from typing import Any

_WIDE = 30  # Where the largest number is this many times the value, a linear axis would show nothing else.
_NARROW = 1e-3  # Numbers that differ by less than this part of their size would give ticks that all read the same.


class RewardAxis:
    """Where numbers are drawn. Each infinity gets a line of its own, a little beyond all finite numbers."""

    def __init__(self, numbers: Iterable[float], value: float) -> None:
        self._all = set(numbers)
        finite = [number for number in self._all if math.isfinite(number)] or [0.0]
        self._low, self._high = min(finite), max(finite)
        if self._high - self._low < _NARROW * (size := max(-self._low, self._high) or 1.0):
            self._low, self._high = self._low - size / 10, self._high + size / 10
        is_wide = 0 < _WIDE * abs(value) < max(-self._low, self._high)
        self._unit = abs(value) if is_wide else None

    def __call__(self, number: float) -> float:
        if math.isfinite(number):
            return number
        low, high = self._squeezed(self._low), self._squeezed(self._high)
        margin = 0.2 * (high - low or abs(high) or 1.0)
        beyond = high + margin if number > 0 else low - margin
        return beyond if self._unit is None else self._unit * math.sinh(beyond)

    def label(self, chart: Any) -> None:
        """Set up the axis of a chart that has been drawn."""
        infinities = {self(number): "∞" if number > 0 else "-∞" for number in self._all if math.isinf(number)}
        chart.update_datalim([(0, self._low), (0, self._high)], updatex=False)
        chart.autoscale_view(scalex=False)
        if self._unit is None and not infinities:
            chart.ticklabel_format(axis="y", useOffset=False)
            return
        ticks = chart.get_yticks() if self._unit is None else self._decades(self._unit)
        ticks = [tick for tick in ticks if self._low <= tick <= self._high]
        ticks += [self._low, self._high] if len(ticks) < 2 else []
        labels = {tick: f"{tick:.5g}" for tick in ticks if len(self._all) > len(infinities)} | infinities
        if self._unit is not None:
            chart.set_yscale("asinh", linear_width=self._unit)
        chart.set_yticks(list(labels), list(labels.values()))
        chart.set_yticks([], minor=True)

    def _decades(self, unit: float) -> list[float]:
        first, last = math.ceil(math.log10(unit)), math.floor(math.log10(max(-self._low, self._high)))
        powers = range(first, last + 1, (last - first) // 5 + 1)
        return [0.0, *(sign * 10.0**power for power in powers for sign in (-1, 1))]

    def _squeezed(self, number: float) -> float:
        return number if self._unit is None else math.asinh(number / self._unit)
