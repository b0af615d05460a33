"""Which methods take a structure, and which would run first, known without solving."""

from __future__ import annotations

from pyomo_revconvex.portfolio.registry import METHODS
from pyomo_revconvex.portfolio.selection import plan, ways_of
from pyomo_revconvex.problem import Problem, StandardProblem, Structure
from pyomo_revconvex.subsolvers import suits_mip_solver

_WITH_INTEGERS = ("annex", "polar", "conical")


def applicable(structure: Structure) -> list[str]:
    """Return the methods that start on the structure. One may still miss a finite range."""
    if _convex_kind(structure):
        return list(METHODS)
    return [name for name in METHODS if _applies(name, structure)]


def first_choice(structure: Structure) -> tuple[str, str]:
    """Return the method that would run first, and the reason for it."""
    if kind := _convex_kind(structure):
        return kind, f"the model is {kind}"
    first = plan(structure)[0]
    return first.method, first.reason


def _applies(name: str, structure: Structure) -> bool:
    if name == "boxes":
        return isinstance(structure.lifted, Problem)
    if not isinstance(structure.standard, StandardProblem):
        return False
    if ways_of(name, structure):
        return True
    region = structure.standard.region
    return not region.integer.any() or (name in _WITH_INTEGERS and suits_mip_solver(region))


def _convex_kind(structure: Structure) -> str | None:
    lifted = structure.lifted
    if not isinstance(lifted, Problem) or lifted.nonconvex or lifted.either_or:
        return None
    return "convex" if lifted.convex else "linear"
