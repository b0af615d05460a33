"""The multicommodity extended formulation: each network's flow is split by source, or by sink.

Every flow is a sum of paths and cycles. The paths from one source carry no more than its supply on
any arc. So the flow on an arc is at least a sum of small parts, which polymatroid cuts can use.

References
----------
R. L. Rardin and U. Choe, Tighter relaxations of fixed charge network flow problems, report
J-79-18, Georgia Institute of Technology (1979).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pyomo_revconvex import parameters
from pyomo_revconvex.algorithms.flows.network import OUTSIDE, Network, find_networks
from pyomo_revconvex.arrays import Flags, Floats, Indices
from pyomo_revconvex.extension import Extension
from pyomo_revconvex.problem import Problem

# In place of a column: the amount is a node's own supply or demand.
_OWN = -1


class _Arcs(NamedTuple):
    """Arcs whose flow, `weights * x[columns]`, lies between zero and `capacities`."""

    tails: Indices
    heads: Indices
    columns: Indices
    weights: Floats
    capacities: Floats

    def only(self, kept: Indices) -> _Arcs:
        return _Arcs._make(each[kept] for each in self)

    def sources(self) -> _Arcs:
        return self.only(np.flatnonzero((self.tails == OUTSIDE) & (self.capacities < math.inf)))


class _Commodities(NamedTuple):
    """The sources, the commodity of each, all other arcs, and the nodes that each can reach."""

    sources: _Arcs
    groups: Indices
    arcs: _Arcs
    is_reached: Flags


def with_split_flows(problem: Problem) -> Problem:
    """Return the problem with columns for the commodities, or itself if it has no network."""
    networks, extension = find_networks(problem), Extension(problem)
    if not networks:
        return problem
    room_per_arc = parameters.MOST_SPLIT_COLUMNS / sum(len(each.tails) for each in networks)
    parts = _split_two_way_columns(extension, networks)
    is_split = False
    for network in networks:
        sides = (_one_way_arcs(problem, each, parts) for each in (network, network.turned()))
        arcs = max(sides, key=_fineness)
        room = room_per_arc * len(network.tails)
        if commodities := _commodities(arcs, len(network.least_out), room):
            _add_shares(extension, commodities)
            is_split = True
    return extension.problem() if is_split else problem


def _fineness(arcs: _Arcs) -> tuple[int, float]:
    """Rank a side: fixed amounts give the strongest cuts, and after those, small limits."""
    sources = arcs.sources()
    total = float(sources.capacities.sum()) if len(sources.tails) else math.inf
    return int((sources.columns == _OWN).sum()), -total


def _split_two_way_columns(extension: Extension, networks: list[Network]) -> Indices:
    """Add the positive and negative part of each signed flow; return their columns in two rows.

    For a column of one sign, its own number is in both.
    """
    problem = extension.base
    parts = np.tile(np.arange(len(problem.cost)), (2, 1))
    used = np.unique(np.concatenate([network.columns for network in networks]))
    signed = used[(problem.lower[used] < 0) & (problem.upper[used] > 0)]
    parts[0, signed] = extension.add_columns(problem.upper[signed], signed)
    parts[1, signed] = extension.add_columns(-problem.lower[signed], signed)
    rows = extension.add_rows(np.zeros(len(signed)), np.zeros(len(signed)))
    for columns, value in ((signed, -1.0), (parts[0, signed], 1.0), (parts[1, signed], -1.0)):
        extension.add_entries(rows, columns, value)
    for column, size, rate, limit in _absolute_limits(problem, set(signed.tolist())):
        row = extension.add_rows(np.array([-math.inf]), np.array([limit])).repeat(3)
        extension.add_entries(row, np.append(parts[:, column], size), np.array([1.0, 1.0, rate]))
    return parts


def _absolute_limits(problem: Problem, signed: set[int]) -> list[tuple[int, int, float, float]]:
    """Return each `(column, size, rate, limit)` with `|x[column]| + rate * x[size] <= limit`."""
    matrix = problem.matrix
    found: dict[bool, set[tuple[int, int, float, float]]] = {True: set(), False: set()}
    for row in np.flatnonzero(np.diff(matrix.indptr) == 2).tolist():
        places = slice(matrix.indptr[row], matrix.indptr[row + 1])
        pair = list(zip(matrix.indices[places].tolist(), matrix.data[places].tolist(), strict=True))
        for (column, value), (size, rate) in (pair, pair[::-1]):
            for side, limit in (
                (1, problem.row_upper.item(row)),
                (-1, problem.row_lower.item(row)),
            ):
                if column in signed and value and math.isfinite(limit):
                    scaled = side * rate / abs(value), side * limit / abs(value)
                    found[side * value > 0].add((column, size, *scaled))
    return sorted(found[True] & found[False])


def _one_way_arcs(problem: Problem, network: Network, parts: Indices) -> _Arcs:
    """Return an arc for each way that a flow can go, and for each node's own supply or demand."""
    tails, heads, columns, weights, least_out, _ = network
    is_signed, nodes = parts[1, columns] != columns, np.arange(len(least_out))
    outside, own, ones = (
        np.full_like(nodes, OUTSIDE),
        np.full_like(nodes, _OWN),
        np.ones(len(nodes)),
    )
    backward = np.where(is_signed, weights, -weights)
    kinds = (
        (tails, heads, parts[0, columns], weights, weights * problem.upper[columns]),
        (heads, tails, parts[1, columns], backward, -weights * problem.lower[columns]),
        (outside, nodes, own, ones, least_out),
        (nodes, outside, own, ones, -least_out),
    )
    arcs = _Arcs._make(np.concatenate(each) for each in zip(*kinds, strict=True))
    return arcs.only(np.flatnonzero(arcs.capacities > 0))


def _commodities(arcs: _Arcs, node_count: int, room: float) -> _Commodities | None:
    """Give each source a commodity, or let neighbours share one until the columns fit the room."""
    sources, arcs = arcs.sources(), arcs.only(np.flatnonzero(arcs.tails != OUTSIDE))
    sources, is_inner = (
        sources.only(np.argsort(sources.heads, kind="stable")),
        arcs.heads != OUTSIDE,
    )
    tails, heads = arcs.tails[is_inner], arcs.heads[is_inner]
    # Where no path has two arcs, the model's own columns are split already.
    if not np.isin(tails, heads).any():
        return None
    graph = csr_array((np.ones(len(tails)), (tails, heads)), (node_count, node_count))
    leaving, count = np.bincount(arcs.tails, minlength=node_count), len(sources.heads)
    while count and count * parameters.MOST_SOURCES_PER_COMMODITY >= len(sources.heads):
        groups, reached, size = np.arange(len(sources.heads)) * count // len(sources.heads), [], 0
        for starts in np.split(sources.heads, np.flatnonzero(np.diff(groups)) + 1):
            reached.append(np.isfinite(dijkstra(graph, indices=starts, min_only=True)))
            if (size := size + leaving[reached[-1]].sum()) > room:
                break
        else:
            return _Commodities(sources, groups, arcs, np.array(reached))
        count = min(len(reached), count) - 1
    return None


def _add_shares(extension: Extension, split: _Commodities) -> None:
    """Add the share of each commodity on each arc that it can reach, and the rows for those."""
    sources, groups, arcs, is_reached = split
    amounts, is_inner = np.bincount(groups, sources.capacities).astype(float), arcs.heads != OUTSIDE
    commodities, used = np.nonzero(is_reached[:, arcs.tails])
    copies = arcs.only(used)
    shares = extension.add_columns(np.minimum(copies.capacities / amounts[commodities], 1.0))
    supplies, is_own = np.zeros(is_reached.shape), sources.columns == _OWN
    own_shares = (sources.capacities / amounts[groups])[is_own]
    np.add.at(supplies, (groups[is_own], sources.heads[is_own]), own_shares)
    balances = np.full(is_reached.shape, -1)
    balances[is_reached] = extension.add_rows(supplies[is_reached], supplies[is_reached])
    extension.add_entries(balances[commodities, copies.tails], shares, 1.0)
    inner = is_inner[used]
    extension.add_entries(balances[commodities, copies.heads][inner], shares[inner], -1.0)
    fed, rates = balances[groups, sources.heads], -sources.weights / amounts[groups]
    extension.add_entries(fed[~is_own], sources.columns[~is_own], rates[~is_own])
    has_column = arcs.columns != _OWN
    limits = np.where(has_column, 0.0, arcs.capacities)
    totals = extension.add_rows(np.full(len(limits), -math.inf), limits)
    extension.add_entries(totals[used], shares, amounts[commodities])
    extension.add_entries(totals[has_column], arcs.columns[has_column], -arcs.weights[has_column])
