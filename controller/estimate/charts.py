"""Draw the estimate page's two charts, as SVG that needs no script and no library."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from controller.estimate.markup import tag
from controller.estimate.wording import WAYS
from controller.estimate.year import Estimate
from controller.timeline.series import Floats

_WIDTH, _LEFT, _RIGHT = 720, 62, 706
_UNITS = ((1.0, ""), (1e3, "Thousand "), (1e6, "Million "))


class _Scale:
    """A chart's vertical axis, which maps values to pixels and draws its grid lines and labels as SVG.

    It covers `values` and 0, and ends on round numbers. `top` and `bottom` are its ends in pixels, and
    `steps` is the rough number of intervals.
    """

    def __init__(self, values: Floats, top: float, bottom: float, steps: int) -> None:
        least, most = min(float(values.min()), 0.0), max(float(values.max()), 0.0)
        rough = (most - least) / steps or 1.0
        size = 10 ** math.floor(math.log10(rough))
        self._step = next(size * times for times in (1, 1.5, 2, 2.5, 5, 10) if size * times >= rough * 0.999)
        first = math.floor(least / self._step)
        self._marks = np.arange(first, max(math.ceil(most / self._step), first + 1) + 1) * self._step
        self._top, self._bottom = top, bottom

    def y(self, value: float) -> float:
        return float(np.interp(value, self._marks[[0, -1]], [self._bottom, self._top]))

    def drawn(self, unit: str) -> Iterator[Element]:
        decimals = len(f"{self._step:.8f}".rstrip("0").partition(".")[2])
        yield tag("text.unit", unit, x=0, y=self._top - 12)
        for mark in self._marks.tolist():
            y = self.y(mark)
            yield tag("line.grid" if mark else "line.zero", x1=_LEFT, x2=_RIGHT, y1=y, y2=y)
            yield tag("text", f"{mark:,.{decimals}f}", x=_LEFT - 6, y=y + 4, text_anchor="end")


def months_chart(found: Estimate) -> Element:
    """Return an HTML figure with a bar chart of each month's bill under each policy."""
    money, ways = found.inputs.written.site.currency, _ways_shown(found)
    most = max(float(np.abs(found.policies[way].monthly_bills).max()) for way in ways)
    size, unit = next(
        (size, f"{word}{money} a month") for size, word in _UNITS if most < 1e5 * size or size == 1e6
    )
    scale = _Scale(np.array([found.policies[way].monthly_bills / size for way in ways]), 26, 186, 5)
    each, marks = (_RIGHT - _LEFT) / 12, list(scale.drawn(unit))
    width = each * 0.78 / len(ways)
    for number, month in enumerate(found.inputs.months):
        marks.append(tag("text", f"{month:%b}", x=_LEFT + (number + 0.5) * each, y=203, text_anchor="middle"))
        for place, way in enumerate(ways):
            bill = float(found.policies[way].monthly_bills[number])
            x, (top, bottom) = (
                _LEFT + (number + 0.11) * each + place * width,
                sorted(map(scale.y, (0, bill / size))),
            )
            title = tag("title", f"{WAYS[way]}, {month:%B}: {bill:,.0f} {money}")
            marks.append(tag(f"rect.{way}", title, x=x, y=top, width=width - 1, height=bottom - top))
    return _figure(marks, 210, "The electricity bill in each month", {way: WAYS[way] for way in ways})


def day_chart(found: Estimate) -> Element:
    """Return an HTML figure of a working day by the hour: each policy's load, the spare sun and the price."""
    money, ways = found.inputs.written.site.currency, _ways_shown(found)
    load = _Scale(np.array([found.policies[way].day_kw for way in ways]), 26, 176, 5)
    price = _Scale(found.day_price, 220, 268, 2)
    keys, marks = {way: WAYS[way] for way in ways}, []
    if found.day_sun_kw.any():
        keys["sun"] = "Spare sun"
        marks.append(_area("sun", load, found.day_sun_kw))
    marks += load.drawn("Chargers' load, kW")
    marks += (tag(f"polyline.{way}", points=_steps(load, found.policies[way].day_kw)) for way in ways)
    marks += [_area("price", price, found.day_price), *price.drawn(f"Grid price, {money} a kWh")]
    marks += (tag("text", f"{h:02}:00", x=_at(h), y=285, text_anchor="middle") for h in range(0, 24, 3))
    return _figure(marks, 292, "The chargers' load and the price over a working day", keys)


def _ways_shown(found: Estimate) -> list[str]:
    return [way for way in found.policies if way != "timer" or found.timer_hours]


def _at(hour: int) -> float:
    return _LEFT + (_RIGHT - _LEFT) * hour / 24


def _steps(scale: _Scale, hourly: Floats) -> str:
    heights = map(scale.y, hourly.tolist())
    return " ".join(f"{_at(hour + n):.1f},{y:.1f}" for hour, y in enumerate(heights) for n in (0, 1))


def _area(kind: str, scale: _Scale, hourly: Floats) -> Element:
    ground = f"{scale.y(0):.1f}"
    return tag(f"polygon.{kind}", points=f"{_LEFT},{ground} {_steps(scale, hourly)} {_RIGHT},{ground}")


def _figure(marks: list[Element], height: int, label: str, keys: dict[str, str]) -> Element:
    legend = tag("figcaption", *(tag("span", tag(f"i.{kind}"), text) for kind, text in keys.items()))
    drawing = tag("svg", *marks, viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label=label)
    return tag("figure", legend, tag("div.wide", drawing))
