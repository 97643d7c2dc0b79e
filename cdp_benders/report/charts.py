"""The report's line charts: their points, which the plots share, and their shapes in SVG units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..results.figures.coverage import Nearest, distance_unit, too_far
from ..results.figures.figures import solution_of
from ..results.result import Result
from .geometry import round_step
from .wording import exact, number, percent

WIDTH = 600
HEIGHT = 200
_MOST_POINTS = 600


@dataclass(frozen=True, kw_only=True)
class Chart:
    solid: str
    dashed: str
    ticks: list[tuple[float, str]]  # share of the height from the top, and label
    axis: tuple[str, str, str]  # labels of its start, middle and end
    size: tuple[int, int] = (WIDTH, HEIGHT)


def progress_lines(result: Result) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
    """The best plan's saving, and the most that any plan can save, each as (seconds, saving)."""
    baseline = result.baseline_cost
    history = result.history
    return (
        [(point.elapsed, baseline - point.total_cost) for point in history if point.total_cost is not None],
        [(point.elapsed, baseline - point.lower_bound) for point in history if point.lower_bound is not None],
    )


def coverage_lines(result: Result) -> tuple[Floats, Floats]:
    """(distance, share of parcels) with the plan and today; the second is empty where there is no site today."""
    # One remote village must not squeeze the rest of the curve against the axis.
    far = min(
        solution_of(result).nearest.distance_covering(0.99), 2 * too_far(result.study, solution_of(result).nearest)
    )
    far = max([far, *(result.study.coverage or ())]) or 1.0
    step = round_step(far / 4)
    distances = np.linspace(0, 2 * step * math.ceil(far / step / 2), _MOST_POINTS + 1)

    def line(nearest: Nearest) -> Floats:
        return np.column_stack([distances, nearest.shares_within(distances)])

    return line(solution_of(result).nearest), np.empty((0, 2)) if solution_of(result).today is None else line(
        solution_of(result).nearest_today
    )


def rollout_lines(result: Result) -> tuple[Floats, Floats]:
    """(new sites, saving) along the roll-out, and today's saving as a level line; that is empty with no site today."""
    savings = solution_of(result).rollout.savings
    today = (
        []
        if solution_of(result).today is None
        else [(0, result.current_savings), (len(savings) - 1, result.current_savings)]
    )
    return np.column_stack([np.arange(len(savings)), savings]), np.array(today).reshape(-1, 2)


def _path(line: Floats, end: float, low: float, high: float, *, steps: bool) -> str:
    if not len(line):
        return ""
    x = WIDTH * line[:, 0] / end
    y = HEIGHT * (high - line[:, 1]) / (high - low)
    segment = "H{:.1f}V{:.1f}" if steps else "L{:.1f} {:.1f}"
    return f"M{x[0]:.1f} {y[0]:.1f}" + "".join(map(segment.format, x[1:], y[1:]))


def _savings_chart(solid: Floats, dashed: Floats, low: float, high: float, unit: str, *, steps: bool) -> Chart | None:
    if high - low <= 1e-9:
        return None
    step = round_step((high - low) / 2.5)
    end = solid[-1, 0]
    first = math.floor(low / step)
    last = math.floor(high / step) + 1
    return Chart(
        solid=_path(solid, end, first * step, last * step, steps=steps),
        dashed=_path(dashed, end, first * step, last * step, steps=steps),
        ticks=[((last - tick) / (last - first), exact(tick * step)) for tick in range(first, last + 1)],
        axis=("0", number(end / 2), f"{number(end)} {unit}"),
    )


def draw_progress(result: Result) -> Chart | None:
    plan, bound = progress_lines(result)
    if len(plan) < 2 or plan[-1][0] <= 0:
        return None
    # An early bound can be far off, and would flatten the rest.
    high = max(plan[-1][1], min(bound[0][1], 2 * bound[-1][1]) if bound else 0.0, 0.0)
    return _savings_chart(np.array(plan), np.array(bound), min(0.0, plan[0][1]), high, "seconds", steps=True)


def draw_rollout(result: Result) -> Chart | None:
    stages, today = rollout_lines(result)
    savings = np.append(stages[:, 1], [0.0, result.current_savings])
    chart = _savings_chart(stages, today, savings.min(), savings.max(), "new sites", steps=False)
    # Half of an odd number of sites is no label.
    return replace(chart, axis=("0", "", chart.axis[2])) if chart and stages[-1, 0] % 2 else chart


def draw_coverage(result: Result) -> Chart:
    plan, today = coverage_lines(result)
    end = plan[-1, 0]
    return Chart(
        solid=_path(plan, end, 0, 1, steps=False),
        dashed=_path(today, end, 0, 1, steps=False),
        ticks=[(1 - share, percent(share)) for share in (0, 0.25, 0.5, 0.75, 1)],
        axis=("0", exact(end / 2), exact(end) + distance_unit(result.study)),
    )
