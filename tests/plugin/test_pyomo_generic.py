"""The tests that Pyomo runs on each of its own solver interfaces."""

import inspect
from functools import partial

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as generic

from pyomo_revconvex import UnsupportedModelError

# docs/compatibility.md explains these. Each must fail, and for its own reason.
INAPPLICABLE = {
    "test_external_function": (UnsupportedModelError, "external function"),
    "test_node_limit": (ValueError, "Unknown option 'mip_max_nodes'"),
    "test_presolve_with_zero_coef": (AttributeError, "writer_config"),
}


def generic_tests():
    # Pyomo expands its list of solvers at import, so the plain functions live only in closures.
    for suite in (
        generic.TestSolvers,
        generic.TestLegacySolverInterface,
        generic.TestDualSignConvention,
    ):
        functions = dict.fromkeys(
            inspect.getclosurevars(method).nonlocals["func"]
            for name, method in vars(suite).items()
            if name.startswith("test") and method is not None
        )
        assert functions
        for function in functions:
            yield pytest.param(suite, function, id=function.__qualname__)


@pytest.mark.parametrize(("suite", "test"), list(generic_tests()))
def test_generic(suite, test, monkeypatch):
    # The legacy tests append "_v2", which is how Pyomo names its own wrapped solvers.
    legacy_factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: legacy_factory(name.removesuffix("_v2")))
    solver = SolverFactory.get_class("polyannex")
    if test.__name__ == "test_fixed_vars_4":
        # It asks for a point that is more exact than the default gap promises.
        solver = partial(solver, rel_gap=1e-7)
    arguments = [suite(), "polyannex", solver, None]
    arguments = arguments[: len(inspect.signature(test).parameters)]

    failure = INAPPLICABLE.get(test.__name__)
    if failure is None:
        test(*arguments)
    else:
        with pytest.raises(failure[0], match=failure[1]):
            test(*arguments)
