"""The class of each nonlinear component, in words."""

from __future__ import annotations

import math
from collections import defaultdict

from pyomo_revconvex.detect.detection import Detection
from pyomo_revconvex.detect.graph.nodes import Origin, Sum
from pyomo_revconvex.detect.rewrite.normal_form import NormalForm
from pyomo_revconvex.detect.views.composition import decompose
from pyomo_revconvex.detect.views.standard import with_squares
from pyomo_revconvex.run import InapplicableError, TooManyFormsError

_WHEN_MAXIMISED = {
    "convex": "concave",
    "concave": "convex",
    "quasiconcave": "quasiconvex",
    "quasiconcave-of-convex": "quasiconvex-of-convex",
}
_GENERAL = "general nonconvex"
_AS_ROW = {"concave": "reverse convex", "quasiconcave": "reverse convex"}


def component_classes(detection: Detection) -> dict[str, str]:
    """Return the class of what is nonlinear, as written or through a defined variable."""
    written, form = detection.written, detection.form
    found: dict[str, list[str]] = defaultdict(list)
    if _is_nonlinear(written.objective) or _is_nonlinear(form.objective):
        kind = _kind(form, form.objective, Origin(form.objective_component))
        if written.sense < 0:
            kind = _WHEN_MAXIMISED.get(kind, kind)
        sense = "minimised" if written.sense > 0 else "maximised"
        found[form.objective_component.name].append(f"{kind} objective, {sense}")
    rows: dict[int, list[str]] = {id(row.component): [] for row in written.nonlinear}
    components = {id(row.component): row.component for row in written.nonlinear}
    for variable, component in detection.defining_components.items():
        if id(component) in rows:
            rows[id(component)].append(f"definition of {written.variables[variable].name}")
    for row in form.rows:
        key = id(row.component)
        if _is_nonlinear(row.body) or rows.get(key) == []:
            components[key] = row.component
            for sign, limit in ((1, row.upper), (-1, row.lower)):
                if math.isfinite(limit):
                    kind = _kind(form, row.body.times(sign), Origin(row.component))
                    rows.setdefault(key, []).append(f"{_AS_ROW.get(kind, kind)} row")
    for key, kinds in rows.items():
        found[components[key].name] += kinds or ["redundant row"]
    return {name: " and ".join(dict.fromkeys(kinds)) for name, kinds in found.items()}


def _is_nonlinear(total: Sum) -> bool:
    return min(total.terms, default=0) < 0


def _kind(form: NormalForm, total: Sum, origin: Origin) -> str:
    """Return the strongest property that is proved of a sum."""
    form.graph.origin = origin
    kind = _kind_as_written(form, total)
    if kind == _GENERAL and _kind_as_written(form, with_squares(form, total)) == "concave":
        return "concave"
    return kind


def _kind_as_written(form: NormalForm, total: Sum) -> str:
    convex, others = form.curvature.split(total)
    if not others.terms:
        return "convex" if _is_nonlinear(total) else "linear"
    if not form.curvature.split(others.times(-1.0))[1].terms:
        return "difference-of-convex" if _is_nonlinear(convex) else "concave"
    try:
        composition = decompose(form.curvature, total)
    except TooManyFormsError as error:
        return "quasiconcave" if error.has_linear_forms else "quasiconcave-of-convex"
    except InapplicableError:
        return _GENERAL
    if all(map(form.graph.is_affine, composition.components)):
        return "quasiconcave"
    return "quasiconcave-of-convex"
