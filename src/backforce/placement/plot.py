"""A picture of a placement, for a notebook."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from backforce.display import panels
from backforce.errors import InputError
from backforce.models.geometry import Location
from backforce.models.problem import Problem
from backforce.notation import number
from backforce.placement.candidates import CandidateSet, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_placement(
    problem: Problem, candidate_set: CandidateSet, objectives: Mapping[str, float]
) -> "Figure":
    figure, (layout,) = panels(1)
    figure.set_figheight(5)
    grid = figure.add_gridspec(2, height_ratios=[3, 2])
    layout.set_subplotspec(grid[0])
    _draw_layout(layout, problem, candidate_set)
    axes, values = figure.add_subplot(grid[1]), np.array(list(objectives.values()))
    lengths = np.where(np.isfinite(values), values, 0.0)
    bars = axes.barh(list(objectives), lengths, color=["C0", *["silver"] * (len(values) - 1)])
    axes.bar_label(bars, [number(value) for value in values], padding=3)
    axes.margins(x=0.2)
    axes.invert_yaxis()
    axes.set_xlabel("Objective")
    return figure


def _draw_layout(axes: "Axes", problem: Problem, candidate_set: CandidateSet) -> None:
    """A row for the forces and for each thing measured, along the structure's longest side."""
    rows: dict[str, list[tuple[Any, str]]] = {
        "candidate": [
            candidate_set.output(channel)[::-1] for channel in candidate_set.channels[:-1, 0]
        ],
        "sensor": [(sensor.at, sensor.measures) for sensor in problem.sensors],
        "force": [(force.at, "force") for force in problem.forces],
    }
    along, label = _abscissae(problem, [at for row in rows.values() for at, _ in row])
    for (role, row), style in zip(rows.items(), (".C7", "oC0", "vC3"), strict=True):
        axes.plot([along[str(at)] for at, _ in row], [name for _, name in row], style, label=role)
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    for sensor in problem.sensors:
        axes.annotate(
            sensor.name,
            (along[str(sensor.at)], sensor.measures),
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            parse_math=False,
        )
    axes.margins(y=0.3)
    axes.set_xlabel(label)


def _abscissae(problem: Problem, places: list[Location]) -> tuple[dict[str, float], str]:
    unique = {str(at): at for at in places}
    try:
        points = [position(problem, at) for at in unique.values()]
    except InputError:  # A force may be spread over many places.
        points = [None]
    if any(point is None for point in points):
        return {key: index for index, key in enumerate(unique, 1)}, "Place, in the order given"
    longest = int(np.ptp(np.array(points), axis=0).argmax())
    along = np.array(points)[:, longest].tolist()
    return dict(zip(unique, along, strict=True)), f"Position along {'xyz'[longest]}"
