"""Draws a model of two forms, and a run of a method on it, in the plane of those forms."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.detect import Detection, detect
from pyomo_revconvex.detect.graph.evaluation import GraphEvaluator
from pyomo_revconvex.detect.write.writing import ExpressionWriter
from pyomo_revconvex.plot.canvas import axes_or_new
from pyomo_revconvex.plot.polygons import Outliner, clipped
from pyomo_revconvex.plugin.pipeline import check_is_concrete
from pyomo_revconvex.portfolio import solve
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import Clock, InapplicableError, Outcome, Settings, Status, Stop

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLYHEDRA = {"outer": "outer approximation", "annex": "annexed polyhedron"}
_LONGEST_LABEL = 45
_GRID = 200


class _Run(NamedTuple):
    """How a run ended, and the inequalities of its last polyhedron if it built one."""

    outcome: Outcome
    inequalities: tuple[Floats, Floats] | None


def image(
    model: BlockData, ax: Axes | None = None, *, method: str = "outer", cuts: int | None = None
) -> Axes:
    """Run a method on a model of two forms, and draw the proof that its answer is global.

    The picture has the image of the feasible set under the forms, the level curve of the nonconvex
    function, the method's polyhedron and the best point. The model is not changed.

    Parameters
    ----------
    model
        One nonconvex objective or row, of exactly two forms; `analyze` lists them.
    ax
        Where to draw; by default in a new figure. The axes are returned.
    method : {"outer", "annex"}
    cuts
        Stop the run after this many cuts. By default it goes on to the optimum.
    """
    if method not in _POLYHEDRA:
        raise ValueError(f"The method must be one of {tuple(_POLYHEDRA)}, not {method!r}.")
    if cuts is not None and not (isinstance(cuts, int | np.integer) and cuts >= 0):
        raise ValueError(f"cuts must be a whole number of at least 0, not {cuts!r}.")
    detection, problem = _with_two_forms(model)
    outcome, inequalities = _run(detection, method, cuts)
    nodes = problem.region.nodes[problem.forms]
    with np.errstate(all="ignore"):
        graph, best = detection.form.graph, []
        if outcome.point is not None:
            best.append(GraphEvaluator(graph, {})(outcome.point)[nodes])
        outliner = Outliner(problem)
        window = outliner.confine(best)
        if window is None:
            raise ValueError(f"There is nothing to draw: {outcome.message}")
        ax = axes_or_new(ax)
        name = "image of the feasible set" if problem.level is None else "image of the other rows"
        ax.fill(*outliner.outline().T, facecolor="#d3e3f3", edgecolor="C0", label=name)
        if problem.level is not None and best:
            cheaper = outliner.outline(outcome.objective)
            ax.fill(*cheaper.T, facecolor="#8fb8de", edgecolor="C0", label="its cheaper points")
        level = outcome.objective if problem.level is None else problem.level
        _draw_level_curve(ax, problem, level, *window)
    if inequalities:
        _draw_polyhedron(ax, inequalities, window, _POLYHEDRA[method])
    for point in best:
        name = "optimum" if outcome.status is Status.OPTIMAL else "best point so far"
        ax.plot(*point, "*", color="k", markersize=13, zorder=5, label=name)
    writer = ExpressionWriter(graph, detection.variables)
    for number, (axis, node) in enumerate(zip((ax.xaxis, ax.yaxis), nodes.tolist(), strict=True)):
        text = str(writer.node(node))
        axis.set_label_text(
            text if len(text) <= _LONGEST_LABEL else f"y{number + 1}", parse_math=False
        )
    ax.set(xlim=(window[0][0], window[1][0]), ylim=(window[0][1], window[1][1]))
    ax.legend(fontsize="small")
    return ax


def _with_two_forms(model: BlockData) -> tuple[Detection, StandardProblem]:
    check_is_concrete(model)
    try:
        detection = detect(model, Settings(), Clock())
    except Stop as stop:
        raise ValueError(f"There is nothing to draw: {stop}") from None
    problem = detection.structure.standard
    if not isinstance(problem, StandardProblem):
        raise ValueError(f"The picture needs one quasiconcave function, but {problem.reason}.")
    if problem.merges_rows:
        raise ValueError("The picture needs one nonconvex row, but the model has several.")
    if len(problem.forms) != 2:
        raise ValueError(f"The picture needs two forms, but the model has {len(problem.forms)}.")
    return detection, problem


def _run(detection: Detection, method: str, cuts: int | None) -> _Run:
    polyhedra: list[tuple[Floats, Floats]] = []

    def record(normals: Floats, offsets: Floats) -> None:
        polyhedra.append((normals, offsets))
        if len(polyhedra) > (math.inf if cuts is None else cuts):
            raise Stop(Status.INTERRUPTED, "The run was stopped.")

    settings = replace(detection.settings, on_polyhedron=record)
    try:
        outcome = solve(detection.structure, method, settings, Clock())
    except InapplicableError as error:
        raise detection.refusal(error) from None
    return _Run(outcome, polyhedra[-1] if polyhedra else None)


def _draw_level_curve(
    ax: Axes, problem: StandardProblem, level: float, lower: Floats, upper: Floats
) -> None:
    count = _GRID if problem.points_per_call > 1 else _GRID // 5
    across, up = np.meshgrid(*np.linspace(lower, upper, count).T)
    values = np.ma.masked_invalid(problem.phi(np.column_stack([across.ravel(), up.ravel()])))
    if values.count() and values.min() < level < values.max():
        ax.contour(
            across, up, values.reshape(across.shape), [level], colors="C3", linestyles="solid"
        )
        ax.plot([], [], color="C3", label="level curve")


def _draw_polyhedron(
    ax: Axes, inequalities: tuple[Floats, Floats], window: tuple[Floats, Floats], name: str
) -> None:
    lower, upper = window
    for normal, offset in zip(*inequalities, strict=True):
        if normal.any():
            middle = (lower + upper) / 2
            foot = middle + normal * (offset - normal @ middle) / (normal @ normal)
            along = normal[::-1] * [-1, 1] * np.linalg.norm(upper - lower) / np.linalg.norm(normal)
            ax.plot(*np.array([foot - along, foot + along]).T, color="0.6", linewidth=0.5)
    # The box is wider than the window, so that its sides are not taken for the polyhedron's.
    corners = clipped(2 * lower - upper, 2 * upper - lower, *inequalities)
    ax.fill(*corners.T, fill=False, edgecolor="C2", linewidth=1.5, zorder=3, label=name)
