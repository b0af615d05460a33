"""`Results` as the `SolverResults` of Pyomo's original interface."""

from __future__ import annotations

from pyomo.common.collections import ComponentMap
from pyomo.common.enums import ObjectiveSense
from pyomo.contrib.solver.common.results import (
    Results,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import Model
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from pyomo_revconvex.plugin.pipeline import Report
from pyomo_revconvex.plugin.prices import PriceList, import_suffixes
from pyomo_revconvex.plugin.summary import SummarizedLegacyResults


def build_legacy_results(model: BlockData, report: Report, results: Results) -> SolverResults:
    """Return the status, both bounds and the statistics, without the point."""
    legacy = SummarizedLegacyResults()
    solver = legacy.solver.add()
    solver.name = results.solver_name
    solver.status = legacy_solver_status_map[results.termination_condition]
    solver.termination_condition = legacy_termination_condition_map[results.termination_condition]
    solver.termination_message = report.outcome.message
    solver.wallclock_time = report.seconds

    problem = legacy.problem.add()
    problem.name = model.name
    detection = report.detection
    if detection is not None:
        problem.number_of_variables = len(detection.own_columns)
        problem.number_of_constraints = detection.constraint_count
        problem.number_of_objectives = int(detection.has_objective)
        problem.sense = ObjectiveSense(detection.sense)
        bound, incumbent = results.objective_bound, results.incumbent_objective
        lower, upper = (bound, incumbent) if detection.sense > 0 else (incumbent, bound)
        if lower is not None:
            problem.lower_bound = lower
        if upper is not None:
            problem.upper_bound = upper

    legacy.extra_info = results.extra_info
    legacy.timing_info = results.timing_info
    return legacy


def attach_solution(
    legacy: SolverResults, results: Results, model: BlockData, prices: PriceList
) -> None:
    """Put the point and the wanted prices into `legacy`, for `model.solutions.load_from`."""
    solution = _solution_without_values(results)
    symbols, wanted = SymbolMap(), {suffix.local_name for suffix in import_suffixes(model)}
    duals, reduced = (
        prices.for_suffix(name) if name in wanted else ComponentMap() for name in ("dual", "rc")
    )
    for index, (variable, value) in enumerate(results.solution_loader.get_vars().items()):
        symbol = f"x{index}"
        symbols.addSymbol(variable, symbol)
        solution.variable[symbol] = {"Value": value}
        if variable in reduced:
            solution.variable[symbol]["Rc"] = reduced[variable]
    for index, (row, dual) in enumerate(duals.items()):
        symbols.addSymbol(row, f"c{index}")
        solution.constraint[f"c{index}"] = {"Dual": dual}
    legacy.solution.insert(solution)
    legacy._smap = symbols


def record_solution(model: BlockData, results: Results) -> None:
    """Note in `model.solutions` whether the model now holds a solution.

    `pyomo solve` and `model.solutions.store_to` report none without this. They read the values
    from the variables, so a second copy, which costs more than the loading itself, is left out.
    """
    if not isinstance(model, Model):
        return
    model.solutions.clear(clear_symbol_maps=False)
    if results.solution_loader.get_number_of_solutions():
        # Without a symbol map Pyomo would work out the name of every component.
        symbols = SymbolMap()
        model.solutions.add_symbol_map(symbols)
        model.solutions.add_solution(_solution_without_values(results), id(symbols))


def _solution_without_values(results: Results) -> Solution:
    solution = Solution()
    solution.status = legacy_solution_status_map(results)
    if results.incumbent_objective is not None:
        solution.gap = abs(results.incumbent_objective - results.objective_bound)
    return solution
