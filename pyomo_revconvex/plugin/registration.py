"""Enters `polyannex`, a dotted name for each method, and the transformation in the factories."""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import TransformationFactory

from pyomo_revconvex.plugin.legacy_solver import LegacySolver
from pyomo_revconvex.plugin.solver import Solver
from pyomo_revconvex.plugin.transformation import StandardForm
from pyomo_revconvex.portfolio import METHODS


def register_transformation() -> None:
    summary = "Write a model's nonconvex functions in a few new variables"
    TransformationFactory.register("revconvex.standard_form", doc=summary)(StandardForm)


def register_solvers() -> None:
    _register("polyannex", None, "Global solver for low-rank nonconvex models; chooses its method")
    for short_name, method in METHODS.items():
        _register(f"polyannex.{short_name}", short_name, f"Global solver: {method.summary}")


def _register(name: str, method: str | None, summary: str) -> None:
    # The factory writes the name into the class, so each name needs a class of its own.
    class NamedSolver(Solver):
        METHOD = method

    class NamedLegacySolver(LegacySolver, NamedSolver):
        pass

    SolverFactory.register(name, doc=summary)(NamedSolver, NamedLegacySolver)
