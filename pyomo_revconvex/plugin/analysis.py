"""What the solver finds in a model, without solving it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_revconvex.detect import Detection, detect
from pyomo_revconvex.detect.graph.refusals import collecting_refusals, shortened
from pyomo_revconvex.detect.views.form_search import find_forms
from pyomo_revconvex.detect.write.classes import component_classes
from pyomo_revconvex.detect.write.writing import ExpressionWriter
from pyomo_revconvex.errors import UnsupportedModelError
from pyomo_revconvex.plugin.options import detection_settings
from pyomo_revconvex.plugin.pipeline import check_is_concrete
from pyomo_revconvex.plugin.tables import TextTable, as_html, as_text
from pyomo_revconvex.portfolio.selection import applicable, first_choice
from pyomo_revconvex.problem import StandardProblem
from pyomo_revconvex.run import Clock, Stop


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result of `analyze`. It prints as text, and shows as tables in Jupyter.

    Attributes
    ----------
    components : dict
        From the name of each nonlinear objective or constraint to its class, in words.
    forms : tuple of str
        The linear or convex expressions on which the nonconvex part depends.
    rank : int or None
        The nonconvex rank, as a solve reports it; None if the model cannot be read to its end.
    cone : tuple of bool, or None
        For each form, whether the nonconvex function is proved not to decrease in it. None
        unless the model is one such function over a convex set.
    methods : tuple of str
        The methods that apply, each as NAME in ``polyannex.NAME``.
    method : str or None
        What ``polyannex`` would run first; "linear" or "convex" if it needs no global search.
    reason : str
        Why it would, or why it would run nothing.
    obstacles : tuple of UnsupportedModelError
        Everything for which the model is refused on reading.
    """

    components: dict[str, str] = field(default_factory=dict)
    forms: tuple[str, ...] = ()
    rank: int | None = None
    cone: tuple[bool, ...] | None = None
    methods: tuple[str, ...] = ()
    method: str | None = None
    reason: str = ""
    obstacles: tuple[UnsupportedModelError, ...] = ()

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[TextTable]:
        summary = [("Method", f"{self.method or 'none'} ({self.reason})")]
        if self.methods:
            summary.append(("Methods that apply", ", ".join(self.methods)))
        if self.rank is not None:
            summary.append(("Rank", str(self.rank)))
        if self.cone is not None:
            limits = (f"y{n} {'>=' if up else '='} 0" for n, up in enumerate(self.cone, 1))
            summary.append(("Cone of monotonicity", shortened(", ".join(limits))))
        forms = [(f"y{n}", shortened(text)) for n, text in enumerate(self.forms, 1)]
        obstacles = [(e.component, e.expression, e.reason, e.remedy) for e in self.obstacles]
        return [
            TextTable((), summary),
            TextTable(("Component", "Class"), list(self.components.items())),
            TextTable(("Form", "Expression"), forms),
            TextTable(("Obstacle in", "At", "Reason", "Remedy"), obstacles, is_complete=True),
        ]


def analyze(model: BlockData, *, max_rank: int | None = None) -> Analysis:
    """Report the structure that the solver finds in a model, which is neither solved nor changed.

    An unsupported model raises nothing: its obstacles are listed. Bad data raise `ValueError`,
    as they do in a solve. `max_rank` is the solver's option of that name.
    """
    check_is_concrete(model)
    settings = detection_settings({"max_rank": max_rank})
    with collecting_refusals() as refusals, np.errstate(all="ignore"):
        try:
            analysis = _described(detect(model, settings, Clock()))
        except UnsupportedModelError as error:
            refusals.append(error)
            analysis = Analysis()
        except Stop as stop:
            analysis = Analysis(reason=f"reading the model decides it: {stop}")
    if not refusals:
        return analysis
    obstacles = tuple({str(error): error for error in refusals}.values())
    refused = {error.component: "unsupported" for error in obstacles}
    return replace(
        analysis,
        components=analysis.components | refused,
        methods=(),
        method=None,
        reason="the model is not supported",
        obstacles=obstacles,
    )


def _described(detection: Detection) -> Analysis:
    structure, cone = detection.structure, None
    standard = structure.standard
    if isinstance(standard, StandardProblem) and not standard.merges_rows:
        nodes = standard.region.nodes[standard.forms].tolist()
        cone = tuple(standard.monotone.tolist())
    else:
        found = find_forms(detection.form)
        nodes = [*found.linear, *found.curved]
    writer = ExpressionWriter(detection.form.graph, detection.variables)
    method, reason = first_choice(structure)
    return Analysis(
        components=component_classes(detection),
        forms=tuple(str(writer.node(node)) for node in nodes),
        rank=structure.rank,
        cone=cone,
        methods=tuple(applicable(structure)),
        method=method,
        reason=reason,
    )
