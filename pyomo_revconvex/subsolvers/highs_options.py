"""Which of the user's options reach HiGHS, so that none can change what its answer means.

An LP's answer is checked, so an option can at worst slow it down. A MILP's bound is taken on
HiGHS's word, so a MILP gets only the options that are known to leave that bound valid.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cache
from typing import Any


class Scope(enum.Enum):
    """The subproblems to which an option is passed."""

    ALL = enum.auto()
    LPS = enum.auto()
    NONE = enum.auto()


# The first pattern that matches decides. An option that matches none is refused.
_PATTERNS = {
    Scope.ALL: (
        # Output.
        "output_flag log_* timeless_log highs_*_level write_* solution_file glpsol_* "
        "mip_report_level mip_min_logging_interval mip_improving_solution_* "
        # The course of a run.
        "threads parallel random_seed presolve presolve_* mip_root_presolve_only "
        "mip_heuristic_* mip_detect_symmetry mip_allow_restart mip_allow_cut_separation_at_nodes "
        "mip_find_analytic_centre mip_lifting_for_probing mip_lp_age_limit mip_pool_* "
        "mip_pscost_minreliable mip_min_cliquetable_entries_for_parallelism "
        "mip_search_simulate_concurrency "
        # Limits. A run that reaches one does not end as optimal or infeasible.
        "time_limit mip_max_*"
    ),
    # The search sets gaps and scales itself, in units that are not the user's.
    Scope.NONE: (
        "mip_rel_gap mip_abs_gap mip_feasibility_tolerance mip_lp_solver mip_ipm_solver "
        "infinite_bound infinite_cost small_matrix_value large_matrix_value user_*_scale"
    ),
    Scope.LPS: (
        "solver solver_select_strategy run_crossover ranging *_tolerance simplex_* ipm_* ipx_* "
        "hipo_* pdlp_* qp_* iis_* allowed_*_scale_factor allow_unbounded_or_infeasible "
        "*_simplex_* factor_* cost_scale_factor use_* less_infeasible_DSE_* *rebuild_refactor* "
        "*centring* icrash* lp_presolve_*"
    ),
}


@cache
def scope_of(name: str) -> Scope | None:
    """Return where an option applies, or None if it is not allowed."""
    for scope, patterns in _PATTERNS.items():
        if any(fnmatchcase(name, pattern) for pattern in patterns.split()):
            return scope
    return None


def for_lps(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in options if scope_of(name) in (Scope.ALL, Scope.LPS)}


def for_milps(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in options if scope_of(name) is Scope.ALL}
