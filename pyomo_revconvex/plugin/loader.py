"""Hands the point and its prices to the user, or writes them into the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_revconvex.arrays import Floats
from pyomo_revconvex.plugin.prices import PriceList, import_suffixes


class PointLoader(SolutionLoader):  # type: ignore[misc]
    """The values of the unfixed variables that active components use; others are passed over."""

    def __init__(
        self, model: BlockData, variables: Sequence[VarData], point: Floats, prices: PriceList
    ) -> None:
        self._prices = prices
        self._pyomo_model = model
        self._variables = variables
        self._point = point

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        return ComponentMap(self._values(vars_to_load))

    def load_vars(self, vars_to_load: Sequence[VarData] | None = None) -> None:
        for variable, value in self._values(vars_to_load):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_duals(
        self, cons_to_load: Sequence[ConstraintData] | None = None
    ) -> dict[ConstraintData, float]:
        return self._prices.duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[VarData] | None = None) -> ComponentMap:
        return self._prices.reduced_costs(vars_to_load)

    def load_import_suffixes(self) -> None:
        """Fill the outermost `dual` and `rc`. What any suffix holds belongs to another point."""
        filled = set()
        for suffix in import_suffixes(self._pyomo_model):
            suffix.clear()
            if suffix.local_name not in filled:
                filled.add(suffix.local_name)
                suffix.update(self._prices.for_suffix(suffix.local_name))

    def _values(self, wanted: Sequence[VarData] | None) -> Iterable[tuple[VarData, float]]:
        pairs = zip(self._variables, self._point.tolist(), strict=True)
        if wanted is None:
            return pairs
        identities = {id(variable) for variable in wanted}
        return (pair for pair in pairs if id(pair[0]) in identities)
