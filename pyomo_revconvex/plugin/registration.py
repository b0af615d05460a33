"""Enters `polyannex`, and one dotted name for each method, in both of Pyomo's factories."""

from __future__ import annotations

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_revconvex.methods import METHODS
from pyomo_revconvex.plugin.legacy_solver import LegacySolver
from pyomo_revconvex.plugin.solver import Solver


def register_solvers() -> None:
    _register("polyannex", None, "Global solver for low-rank nonconvex models; chooses its method")
    for short_name, method in METHODS.items():
        _register(f"polyannex.{short_name}", short_name, method.summary)


def _register(name: str, method: str | None, summary: str) -> None:
    # The factory writes the name into the class, so each name needs a class of its own.
    class NamedSolver(Solver):
        METHOD = method

    class NamedLegacySolver(LegacySolver, NamedSolver):
        pass

    SolverFactory.register(name, doc=summary)(NamedSolver, NamedLegacySolver)
