"""The drawings of the method's page, as SVG."""

from collections.abc import Callable, Iterable

import numpy as np

from simulator.run import engine

_INK, _FAINT, _BLUE, _ORANGE = "#222", "#999", "#1f6fb2", "#d9730d"
Point = tuple[float, float]


def _svg(height: int, parts: Iterable[str]) -> str:
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 {height}" width="760" font-family="sans-serif">'
    return "\n".join([head, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])


def _line(points: Iterable[Point], colour: str = _INK, width: float = 1.5, dashed: bool = False) -> str:
    listed, dashes = " ".join(f"{x:.1f},{y:.1f}" for x, y in points), ' stroke-dasharray="5 4"' * dashed
    return f'<polyline points="{listed}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>'


def _dot(at: Point, colour: str, radius: int = 5) -> str:
    return f'<circle cx="{at[0]:.1f}" cy="{at[1]:.1f}" r="{radius}" fill="{colour}"/>'


def _text(at: Point, words: str, colour: str = _INK, anchor: str = "middle") -> str:
    style = f'fill="{colour}" text-anchor="{anchor}" font-size="14"'
    lines = enumerate(words.split("\n"))
    return "".join(f'<text x="{at[0]:.1f}" y="{at[1] + 18 * row:.1f}" {style}>{line}</text>' for row, line in lines)


def month() -> str:
    events = {
        0.0: "Events and your\nprocesses act",
        engine.QUOTA_YEAR: "A quota's year\nmay begin",
        engine.INFLOW: "Inflow, series and outages\nbecome known",
        engine.DECISION: "The policy\ndecides",
        engine.EXECUTION: "The referee checks the\ndecision and carries it out",
        1.0: "The next\nmonth",
    }
    parts = [_line([(70, 85), (700, 85)])]
    for number, (time, words) in enumerate(events.items()):
        x, colour = 70 + 630 * time, _ORANGE if time == engine.DECISION else _BLUE
        parts += [_dot((x, 85), colour, 7), _text((x, 118 if number % 2 else 42), words)]
    return _svg(160, parts)


def tree() -> str:
    near, horizon, parts = 2, 8, []
    across, nodes = np.linspace(80, 620, horizon), [150.0]
    for ahead in range(1, horizon):
        spread = (80, 26)[ahead - 1] * np.array([-1, 0, 1]) if ahead <= near else [0]
        colour, edges = _BLUE if ahead <= near else _FAINT, [(y, y + step) for y in nodes for step in spread]
        parts += [_line([(across[ahead - 1], start), (across[ahead], end)], colour) for start, end in edges]
        nodes = [end for _, end in edges]
        parts += [_dot((across[ahead], y), colour, 4) for y in nodes]
    parts += [_dot((across[0], 150), _ORANGE, 7), _text((across[0] - 15, 290), "This month:\nknown", _ORANGE)]
    parts += [_text((205, 290), "Near months:\neach inflow", _BLUE), _text((465, 290), "Later months: the mean inflow")]
    parts += [_text((125, 88), "wet", anchor="end"), _text((125, 222), "dry", anchor="end")]
    return _svg(325, [*parts, _text((640, 135), "It ends on\ntargets or on\nwater values", anchor="start")])


def cut() -> str:
    def drawn(storage: Iterable[float], cost: Iterable[float]) -> list[Point]:
        return [(70 + 640 * x, 270 - 240 * y) for x, y in zip(storage, cost, strict=True) if y >= 0]

    storage, trial_points = np.linspace(0, 1, 101), np.array([0.08, 0.36, 0.8])
    curve, heights = np.exp(-3 * storage), np.exp(-3 * trial_points)
    cuts = heights[:, None] * (1 - 3 * (storage - trial_points[:, None]))
    parts = [_line([(70, 20), (70, 270), (715, 270)])]
    parts += [_line(drawn(storage, each), _FAINT, dashed=True) for each in cuts]
    parts += [_line(drawn(storage, cuts.max(axis=0)), _BLUE, 3), _line(drawn(storage, curve))]
    parts += [_dot(point, _ORANGE) for point in drawn(trial_points, heights)]
    legend = {
        "The true cost to go": _INK,
        "Trial points": _ORANGE,
        "Cuts, whose slope is minus the worth of water": _FAINT,
        "The highest cut, which planners use": _BLUE,
    }
    parts += [_text((380, 45 + 24 * row), *entry, anchor="start") for row, entry in enumerate(legend.items())]
    return _svg(305, [*parts, _text((390, 293), "Storage at the month's end"), _text((36, 140), "Cost\nto go")])


DRAWINGS: dict[str, Callable[[], str]] = {"month.svg": month, "tree.svg": tree, "cut.svg": cut}
