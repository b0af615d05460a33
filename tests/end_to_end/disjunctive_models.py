"""Small random disjunctive models, and their optima by enumerating the disjuncts."""

import itertools
import math

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

BOUNDS = [(-4, 6), (0, 8), (1, 5), (-4, 6), (0, 8), (0, None), (None, None)]
CURVES = [
    lambda u, v, k: pyo.sqrt(u - k),
    lambda u, v, k: -((k - u) ** 0.6),
    lambda u, v, k: pyo.log(u - k),
    lambda u, v, k: 3 / (u - k),
    lambda u, v, k: pyo.sqrt(u - v),
    lambda u, v, k: 2 / (u - v),
    lambda u, v, k: (u - k) ** 2,
    lambda u, v, k: u * v / 2,
    lambda u, v, k: pyo.sqrt(9 - (u - k) ** 2),
]
# The rows that keep a curve from its pole, in its own disjunct alone.
GUARDS = {
    2: lambda u, v, k: u >= k + 0.5,
    3: lambda u, v, k: u <= k - 0.5,
    5: lambda u, v, k: u - v >= 1,
}
RULES = [
    (lambda a, b, c: a.implies(b), lambda a, b, c: b or not a),
    (lambda a, b, c: pyo.lor(a, ~b, c), lambda a, b, c: a or not b or c),
    (lambda a, b, c: a.xor(b & c), lambda a, b, c: a != (b and c)),
    (lambda a, b, c: a.equivalent_to(~b), lambda a, b, c: a != b),
    (lambda a, b, c: pyo.atmost(1, a, b, c), lambda a, b, c: a + b + c <= 1),
    (lambda a, b, c: ~pyo.exactly(2, a, b, c), lambda a, b, c: a + b + c != 2),
    (lambda a, b, c: pyo.atleast(2, a, b, c) | ~a, lambda a, b, c: a + b + c >= 2 or not a),
]


class Case:
    """Plain data, from which both the disjunctive model and each plain one are built."""

    def __init__(self, draw):
        self.bounds = [draw.choice(BOUNDS) for _ in range(3)]
        self.has_integer = draw.random() < 0.15
        self.costs = [draw.choice([-2, -1, 1, 1, 2, 3]) for _ in range(3)]
        curved = draw.choice([0, 0.4, 0.7])
        self.rows = {None: [self._row(draw, 0)] * (draw.random() < 0.4)}
        self.disjunctions = []
        for number in range(draw.randint(1, 2)):
            parent = draw.choice(list(self.rows)) if number else None
            members = [len(self.rows) - 1 + n for n in range(draw.choice([2, 2, 3]))]
            for member in members:
                self.rows[member] = [self._row(draw, curved) for _ in range(draw.randint(1, 3))]
            self.disjunctions.append((parent, members, draw.random() < 0.8))
        self.count = len(self.rows) - 1
        self.charges = [draw.randint(-1, 4) for _ in range(self.count)]
        # The last of the truths is that of a BooleanVar.
        self.rules = [
            (
                draw.choice([None, *range(self.count)]) if draw.random() < 0.3 else None,
                draw.choice(RULES),
                draw.sample(range(self.count + 1), 3),
            )
            for _ in range(draw.choice([0, 0, 1, 2]))
        ]
        self.fixed = (
            {draw.randrange(self.count): draw.random() < 0.5} if draw.random() < 0.2 else {}
        )

    @staticmethod
    def _row(draw, curved):
        curve = draw.randrange(len(CURVES)) if draw.random() < curved else None
        slope, limit = draw.choice([0, 0, -1, 1, 2]), draw.randint(-2, 5) + draw.choice([0, 0.3])
        return (
            draw.sample(range(3), 3),
            curve,
            draw.randint(-1, 4),
            slope,
            limit,
            draw.choice("<>>="),
        )

    def _add_rows(self, block, x, rows):
        block.rows = pyo.ConstraintList()
        for order, curve, k, slope, limit, sense in rows:
            w, u, v = (x[n] for n in order)
            body = w + slope * v
            if curve is not None:
                body -= CURVES[curve](u, v, k)
            if curve in GUARDS:
                block.rows.add(GUARDS[curve](u, v, k))
            block.rows.add({"<": body <= limit, ">": body >= limit, "=": body == limit}[sense])

    def _start(self, rows):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(3), bounds=lambda _, n: self.bounds[n])
        if self.has_integer and None not in self.bounds[0]:
            model.x[0].domain = pyo.Integers
        self._add_rows(model, model.x, rows)
        return model

    def _add_cost(self, model, truths):
        pairs = [*zip(self.costs, model.x.values(), strict=True)]
        pairs += zip(self.charges, truths, strict=False)
        model.cost = pyo.Objective(expr=sum(a * each for a, each in pairs))

    def disjunctive(self):
        """Return the model, and its Boolean variables."""
        model = self._start(self.rows[None])
        blocks = {None: model}
        for number, (parent, members, is_xor) in enumerate(self.disjunctions):
            for member in members:
                blocks[member] = Disjunct()
                blocks[parent].add_component(f"d{member}", blocks[member])
                self._add_rows(blocks[member], model.x, self.rows[member])
            choice = Disjunction(expr=[blocks[member] for member in members], xor=is_xor)
            blocks[parent].add_component(f"choice{number}", choice)
        model.flag = pyo.BooleanVar()
        booleans = [*(blocks[n].indicator_var for n in range(self.count)), model.flag]
        for number, (parent, (rule, _), args) in enumerate(self.rules):
            constraint = pyo.LogicalConstraint(expr=rule(*(booleans[n] for n in args)))
            blocks[parent].add_component(f"rule{number}", constraint)
        for member, truth in self.fixed.items():
            booleans[member].fix(truth)
        self._add_cost(model, [blocks[n].binary_indicator_var for n in range(self.count)])
        return model, booleans

    def allows(self, truths):
        for parent, members, is_xor in self.disjunctions:
            chosen, is_on = sum(truths[n] for n in members), parent is None or truths[parent]
            if bool(chosen) != is_on or (is_xor and chosen > 1):
                return False
        return all(truths[n] == truth for n, truth in self.fixed.items()) and all(
            holds(*(truths[n] for n in args))
            for parent, (_, holds), args in self.rules
            if parent is None or truths[parent]
        )

    def plain(self, truths):
        rows = [row for n, own in self.rows.items() if n is None or truths[n] for row in own]
        model = self._start(rows)
        self._add_cost(model, truths)
        return model

    def optimum(self, solve):
        """Return the least of what `solve` gives for the plain models; NaN if one is not known."""
        every = itertools.product([False, True], repeat=self.count + 1)
        choices = dict.fromkeys(truths[:-1] for truths in every if self.allows(truths))
        values = [solve(self.plain(truths)) for truths in choices]
        if -math.inf in values:
            return -math.inf
        return math.nan if any(map(math.isnan, values)) else min(values, default=math.inf)
