"""Charts as inline SVG. Whatever text they are given is escaped."""

from collections.abc import Sequence
from html import escape

import numpy as np

from fastdual._arrays import Floats

# These stay apart in grey, and for readers who confuse red and green.
BEFORE, AFTER, GUIDE = "#e69f00", "#0b5394", "#999999"
_WIDTH, _HEIGHT = 440, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 420, 34, 296


def round_step(span: float, parts: int) -> float:
    """1, 2 or 5 times a power of 10, which cuts `span` into at most `parts`."""
    least = (span or 1.0) / parts
    unit = 10.0 ** np.floor(np.log10(least))
    return float(next(k * unit for k in (1, 2, 5, 10) if k * unit >= least))


class Chart:
    """Axes from 0 to `right` and `top`."""

    def __init__(self, title: str, xlabel: str, ylabel: str, right: float, top: float) -> None:
        self._right, self._top, self._title = 1.03 * right or 1.0, 1.03 * top or 1.0, title
        middle, self._series = (_LEFT + _RIGHT) / 2, 0
        self._parts = [
            _text(middle, 16, title, 'font-weight="bold" text-anchor="middle"'),
            _text(middle, _HEIGHT - 8, xlabel, 'text-anchor="middle"'),
            _text(
                -(_TOP + _BOTTOM) / 2, 13, ylabel, 'text-anchor="middle" transform="rotate(-90)"'
            ),
        ]
        for value in np.arange(0, self._right, round_step(self._right, 6)):
            self._parts.append(
                _text(self._x(value), _BOTTOM + 16, f"{value:,g}", 'text-anchor="middle"')
            )
        for value in np.arange(0, self._top, round_step(self._top, 6)):
            self.line([0, self._right], [value, value], "#e4e4e4")
            self._parts.append(
                _text(_LEFT - 6, self._y(value) + 4, f"{value:,g}", 'text-anchor="end"')
            )

    def _x(self, value: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * value / self._right

    def _y(self, value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * value / self._top

    def line(self, x: Sequence[float], y: Sequence[float], colour: str, width: float = 1) -> None:
        points = " ".join(f"{self._x(a):.1f},{self._y(b):.1f}" for a, b in zip(x, y, strict=True))
        style = f'fill="none" stroke="{colour}" stroke-width="{width}"'
        self._parts.append(f'<polyline points="{points}" {style}/>')

    def dots(self, x: Floats, y: Floats, labels: Sequence[str], colour: str) -> None:
        dots = "".join(
            f'<circle cx="{self._x(a):.1f}" cy="{self._y(b):.1f}" r="2.6">{_tip(label)}</circle>'
            for a, b, label in zip(x, y, labels, strict=True)
        )
        self._parts.append(f'<g fill="{colour}" fill-opacity=".7">{dots}</g>')

    def legend(self, text: str, colour: str, *, right: bool = False) -> None:
        x, y = _RIGHT - 170 if right else _LEFT + 10, _TOP + 10 + 16 * self._series
        self._parts += [
            f'<circle cx="{x}" cy="{y - 4}" r="4" fill="{colour}"/>',
            _text(x + 9, y, text),
        ]
        self._series += 1

    def __str__(self) -> str:
        return _svg(self._title, _WIDTH, _HEIGHT, self._parts)


def link_map(title: str, ends: Floats, strokes: Sequence[tuple[str, float, str]]) -> str:
    """Lines from ``ends[k, 0]`` to ``ends[k, 1]``, each with a colour, a width and a tip.

    A line is drawn to the right of its course, so that two directions lie side by side.
    """
    points = ends.reshape(-1, 2)
    low, high = points.min(axis=0), points.max(axis=0)
    degrees = (np.abs([low, high]) <= [180, 90]).all() and (high - low).max() < 5
    stretch = np.array([np.cos(np.radians(low[1])) if degrees else 1.0, -1.0])
    size = np.abs((high - low) * stretch)
    zoom = 860 / (size.max() or 1.0)
    placed = 20 + (ends - [low[0], high[1]]) * stretch * zoom
    course = placed[:, 1] - placed[:, 0]
    side = course[:, ::-1] * [-1, 1] / np.maximum(np.hypot(*course.T), 1e-9)[:, None]
    lines = []
    for line, normal, (colour, width, tip) in zip(placed, side, strokes, strict=True):
        (x1, y1), (x2, y2) = line + normal * width / 2
        path = f"M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}"
        lines.append(
            f'<path d="{path}" stroke="{colour}" stroke-width="{width:.1f}">{_tip(tip)}</path>'
        )
    return _svg(title, 40 + size[0] * zoom, 40 + size[1] * zoom, lines)


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'


def _tip(text: str) -> str:
    return text and f"<title>{escape(text)}</title>"


def _svg(title: str, width: float, height: float, parts: list[str]) -> str:
    size = f'viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}"'
    return f'<svg role="img" aria-label="{escape(title)}" {size}>{"".join(parts)}</svg>'
