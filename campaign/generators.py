"""Families of small, well-scaled models. Small whole numbers make ties and degeneracy common."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from random import Random

import numpy as np

from campaign.cases import Case, Expression, Row, Variable, affine, call, total

INF = math.inf
# Nearly parallel forms differ by a power of two, down to this one.
_FINEST_TILT = 30


class Draw:
    """Random parts of one model, over a box with a point in it that most rows let through."""

    def __init__(self, rng: Random, *, most: int = 4, integers: float = 0.0) -> None:
        self.rng, self.count = rng, rng.randint(2, most)
        lowers = [rng.choice([0, 0, 0, 1, -1, -3]) for _ in range(self.count)]
        self.variables = [
            Variable(low, low + rng.choice([1, 2, 3, 4, 6] * 6 + [0]), rng.random() < integers)
            for low in lowers
        ]
        self.x = [affine(row) for row in np.eye(self.count)]
        self.anchor = [float(rng.randint(int(v.lower), int(v.upper))) for v in self.variables]
        self._forms: list[Expression] = []

    def weight(self) -> float:
        return self.rng.choice([1, 1, 2, 3, 5, 0.5, 0.3, 1.7])

    def signed(self) -> float:
        return self.rng.choice([-1, 1]) * self.weight()

    def several(self, part: Callable[[], Expression], most: int = 3) -> Expression:
        return total(part() for _ in range(self.rng.randint(1, most)))

    def linear(self) -> Expression:
        """Return a form; often one variable, or parallel to or dependent on earlier forms."""
        rng, kind = self.rng, self.rng.random()
        if kind < 0.25:
            form = rng.choice(self.x)
        elif kind < 0.45 and self._forms:
            form = self.several(lambda: self.signed() * rng.choice(self._forms), 2)
            form = affine(np.round(form.weights, 6))
        else:
            form = affine([rng.randint(-3, 3) for _ in self.x])
        if form.is_number or max(map(abs, form.weights)) > 6:
            return self.linear()
        self._forms.append(form)
        return form

    def form(self) -> Expression:
        """Return a form whose zero is in or near the box."""
        form = self._tilted()
        return form - self.at_anchor(form) + self.rng.choice([0, 0, 1, -1, 2, -0.5])

    def positive(self, *margins: float) -> Expression:
        form = self._tilted()
        ends = zip(form.weights, self.variables, strict=True)
        least = sum(min(a * v.lower, a * v.upper) for a, v in ends)
        return form - least + self.rng.choice(margins or (0.5, 1, 2))

    def at_anchor(self, expression: Expression) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(expression.over(np.array(self.anchor)), posinf=1, neginf=1))

    def squares(self) -> Expression:
        return self.several(lambda: self.weight() * self.form() ** 2)

    def convex(self) -> Expression:
        return self.weight() * self._one_of(
            self.squares,
            self.squares,
            lambda: call("exp", 0.2 * self.form()),
            lambda: -call("log", self.positive()),
            lambda: self.positive(0, 1) ** self.rng.choice([1.5, 3]) * 0.1,
            lambda: self.positive() ** self.rng.choice([-1, -0.5, -2]),
            lambda: call("sqrt", self.squares() + self.rng.choice([0, 1])),
            lambda: call("abs", self.form()),
            lambda: call("max", self.form(), self.form()),
        )

    def concave(self) -> Expression:
        return self.weight() * self._one_of(
            lambda: -self.convex(),
            lambda: -self.squares(),
            lambda: call("sqrt", self.positive(0, 0, 1)),
            lambda: self.positive(0, 0, 1) ** self.rng.choice([0.3, 0.6, 0.9]),
            lambda: call("log", self.positive()),
            lambda: call("sqrt", self.positive(0, 1) * self.positive()),
            lambda: call("min", self.form(), self.form()),
        )

    def quasiconcave(self) -> Expression:
        return self._one_of(
            lambda: self.positive(0, 1, 2) * self.positive(),
            lambda: self.positive() * self.positive() * self.positive(),
            lambda: self.positive() ** self.rng.choice([0.5, 2]) * self.positive() ** 1.5,
            lambda: self.form() / self.positive(),
            lambda: call("exp", 0.05 * self.concave()),
        )

    def general(self) -> Expression:
        return self.signed() * self._one_of(
            self.concave,
            self.quasiconcave,
            lambda: self.form() * self.form(),
            lambda: self.several(lambda: self.signed() * self.form() ** 2),
            lambda: self.rng.choice(self.x) * self.rng.choice(self.x) * self.form(),
            lambda: self._polynomial(self.rng.choice([*self.x, 0.5 * self.form()])),
            lambda: call("power", self.rng.choice([2, 0.5]), 0.3 * self.form()),
            lambda: (0.3 * self.positive(1, 2)) ** (0.2 * self.form()),
            lambda: self.form() / -self.positive(),
            lambda: self.squares() / self.positive(),
            lambda: (form := self.positive()) * call("log", form),
            lambda: call("abs", self.form() * self.form() - 1),
            lambda: call(self.rng.choice(["max", "min"]), self.concave(), self.convex()),
            lambda: call("log", self.squares() + 1),
            lambda: call("sqrt", call("abs", self.form())),
        )

    def nested(self, depth: int) -> Expression:
        """Return any composition, with no regard to curvature or to the domains of roots."""
        if not depth:
            return self.rng.choice([self.form, self.positive, lambda: self.rng.choice(self.x)])()
        first, second = self.nested(depth - 1), self.nested(self.rng.randrange(depth))
        size = call("abs", first) if self.rng.random() < 0.5 else first**2
        return self._one_of(
            lambda: first + self.signed() * second,
            lambda: first * second * self.rng.choice([0.3, -0.3]),
            lambda: first * first * second * 0.05,
            lambda: (0.3 * first) ** self.rng.choice([2, 2, 3, 0.5, 1.5]),
            lambda: size ** self.rng.choice([0.25, 0.5, 0.75]),
            lambda: second / (size + 1),
            lambda: call("log", size + 0.5),
            lambda: call("exp", -0.1 * size),
            lambda: call(self.rng.choice(["max", "min"]), first, second),
            lambda: self.signed() * size - 1,
        )

    def row(self, body: Expression, *kinds: str) -> Row:
        """Return a row that is tight at the anchor, or has a little room there."""
        value = self.at_anchor(body)
        room = self.rng.choice([0, 0.5, 1, 2] if body.operation else [0, 0, 1, 2, 30])
        return {
            "<=": Row(body, upper=value + room),
            ">=": Row(body, lower=value - room),
            "==": Row(body, value, value),
            "range": Row(body, value - room, value + 1),
            "cuts off": Row(body, upper=value - room - 0.25),
        }[self.rng.choice(kinds)]

    def case(self, objective: Expression, *rows: Row, optimum_on: str = "") -> Case:
        """Add linear rows: degenerate at the anchor, redundant, nearly parallel, or equalities."""
        kinds = ["<=", ">="] * 4 + ["==", "range"]
        linear = [self.row(self.linear(), *kinds) for _ in range(self.rng.randint(0, 4))]
        if linear and self.rng.random() < 0.1:
            linear.append(self.row(self._tilt(self.rng.choice(linear).body), *kinds))
        return Case(self.variables, objective, [*linear, *rows], optimum_on)

    def _tilted(self) -> Expression:
        """Return a form that is now and then only nearly parallel to another."""
        if not self._forms or self.rng.random() < 0.95:
            return self.linear()
        return self._tilt(self.rng.choice(self._forms))

    def _tilt(self, form: Expression) -> Expression:
        return form + 2.0 ** -self.rng.randint(6, _FINEST_TILT) * self.linear()

    def _polynomial(self, base: Expression) -> Expression:
        degrees = self.rng.sample(range(2, 6), self.rng.randint(1, 3))
        return total(self.signed() * 0.5**degree * base**degree for degree in degrees) + base

    def _one_of(self, *makers: Callable[[], Expression]) -> Expression:
        return self.rng.choice(makers)()


def concave(rng: Random) -> Case:
    draw = Draw(rng, most=5)
    objective = draw.several(draw.concave) + rng.choice([0, 1]) * draw.linear()
    return draw.case(objective, optimum_on="vertex")


def quasiconcave(rng: Random) -> Case:
    draw = Draw(rng, most=5)
    return draw.case(draw.quasiconcave(), optimum_on="vertex")


def reverse_convex(rng: Random) -> Case:
    draw = Draw(rng)
    body = draw.several(draw.concave, 2) if rng.random() < 0.7 else draw.quasiconcave()
    return draw.case(draw.linear(), draw.row(body, "<=", "<=", "cuts off"), optimum_on="edge")


def wide_costs(rng: Random) -> Case:
    """Return a concave model whose costs differ by up to fifteen orders of magnitude."""
    draw = Draw(rng)
    steps = [x - variable.lower for x, variable in zip(draw.x, draw.variables, strict=True)]
    parts = [rng.choice([step, step**0.5, -(step**2), -step]) for step in steps]
    objective = total(10.0 ** rng.randint(-6, 9) * part for part in parts)
    return draw.case(objective + draw.concave(), optimum_on="vertex")


def nested(rng: Random) -> Case:
    draw = Draw(rng, most=2, integers=rng.choice([0, 1, 1]))
    body = draw.nested(rng.randint(2, 3) if draw.variables[0].integer else 2)
    if rng.random() < 0.5:
        return draw.case(draw.signed() * body + rng.choice([0, 0.3]) * draw.linear())
    return draw.case(draw.linear(), draw.row(body, "<=", ">=", "cuts off"))


def convex(rng: Random) -> Case:
    draw = Draw(rng, most=3, integers=rng.choice([0, 0.5]))
    rows = [draw.row(draw.convex(), "<=") for _ in range(rng.randint(0, 1))]
    return draw.case(total(draw.convex() for _ in range(rng.randint(0, 2))) + draw.linear(), *rows)


def convex_region(rng: Random) -> Case:
    """Return problem (P) with a curved region, or with convex factors."""
    draw = Draw(rng, most=3)
    curved = draw.row(draw.convex(), "<=")
    product = (draw.squares() + 1) * (call("exp", 0.2 * draw.form()) + 1)
    return rng.choice(
        [
            draw.case(draw.concave() + draw.linear(), curved),
            draw.case(draw.linear(), curved, draw.row(draw.concave(), "<=")),
            draw.case(draw.convex(), draw.row(draw.concave(), "<=", "cuts off")),
            draw.case(product),
            draw.case(draw.linear(), draw.row(product, "<=")),
        ]
    )


def keep_out(rng: Random) -> Case:
    draw = Draw(rng, most=3)
    zones = [
        rng.choice([-draw.squares(), call("min", draw.form(), draw.form())])
        for _ in range(rng.randint(2, 3))
    ]
    return draw.case(draw.linear(), *(draw.row(zone, "<=", "<=", "cuts off") for zone in zones))


def general(rng: Random, integers: float = 0.0) -> Case:
    draw = Draw(rng, most=3, integers=integers)
    kinds = ["<=", ">=", "<=", ">=", "==", "range", "cuts off"]
    rows = [draw.row(draw.general(), *kinds) for _ in range(rng.choice([0, 1, 1]))]
    terms = total(draw.general() for _ in range(rng.randint(1 - len(rows), 2 - len(rows))))
    return draw.case(terms + draw.linear(), *rows)


def integer(rng: Random) -> Case:
    if rng.random() < 0.6:
        return general(rng, 1.0)
    case = rng.choice([concave, quasiconcave, reverse_convex, keep_out])(rng)
    return replace(
        case, variables=[v._replace(integer=True) for v in case.variables], optimum_on=""
    )


def mixed_integer(rng: Random) -> Case:
    return general(rng, 0.5)


def fixed_charges(rng: Random) -> Case:
    """Return a concave cost with big-M rows. Filling the plants in some order is optimal."""
    count = rng.randint(2, 3)
    x = [affine(row) for row in np.eye(2 * count)]
    sizes, switches = x[:count], x[count:]
    cost = total(
        rng.randint(0, 6) * switch + rng.randint(1, 4) * size ** rng.choice([0.5, 0.7, 1])
        for size, switch in zip(sizes, switches, strict=True)
    )
    big = rng.choice([6, 1e2, 1e4, 1e6, 1e9])
    rows = [Row(size - big * on, upper=0) for size, on in zip(sizes, switches, strict=True)]
    demand, capacity = rng.randint(1, 6), rng.choice([3, 4, INF])
    filled = np.clip(demand - min(capacity, big) * np.arange(count), 0, capacity).tolist()
    plans = [(*order, *np.sign(order).tolist()) for order in permutations(filled)]
    variables = [Variable(0, capacity)] * count + [Variable(0, 1, True)] * count
    rows.append(Row(total(sizes), lower=demand))
    return Case(variables, cost, rows, answer=min(plans, key=cost.over))


def definition(rng: Random) -> Case:
    """Return a model in which a new variable stands for a function, and is used in some way."""
    draw = Draw(rng, most=3)
    function = rng.choice([draw.concave, draw.convex, draw.general])()
    value, z = draw.at_anchor(function), affine([0] * draw.count + [1])
    limits = rng.choice([(0, 0), (0, 0), (-INF, 0)])
    # Only an equality leaves the variable bounded above.
    uses = [z, z + draw.linear()] + [-z, call("abs", z - value) + draw.linear()] * (not limits[0])
    case = draw.case(rng.choice(uses), Row(function - z, *limits))
    extra = [Row(z + draw.x[0], lower=value + draw.anchor[0] - 1)] * (rng.random() < 0.3)
    bounds = Variable(rng.choice([-INF, -INF, value - 1]), rng.choice([INF, INF, value + 1]))
    return replace(case, variables=[*case.variables, bounds], rows=[*case.rows, *extra])


def domain(rng: Random) -> Case:
    """Return a model in which only a function's domain keeps its argument from being negative."""
    draw = Draw(rng, most=3)
    argument = rng.choice([draw.form(), draw.form(), 4 - draw.squares(), draw.form() * draw.form()])
    root = rng.choice([call("sqrt", argument), argument**1.5, call("sqrt", argument) ** 2])
    if rng.random() < 0.5:
        return draw.case(draw.signed() * root + draw.linear())
    return draw.case(draw.linear(), draw.row(root, "<=", ">="))


def touching(rng: Random) -> Case:
    """Return a model whose optimum is isolated or a point of contact, or that narrowly has none."""
    draw = Draw(rng, most=3)
    miss = rng.choice([0, 0, 0, 1e-2])
    corner = [rng.choice(v[:2]) for v in draw.variables]
    inward = [1 if c == v.lower else -1 for c, v in zip(corner, draw.variables, strict=True)]
    steps = [side * (x - c) for side, x, c in zip(inward, draw.x, corner, strict=True)]
    widths = [v.upper - v.lower for v in draw.variables]
    # The corner is the farthest point of the box from the opposite one.
    distance = total((step - width) ** 2 for step, width in zip(steps, widths, strict=True))
    farthest = Row(distance, lower=sum(width**2 for width in widths) + miss)
    ball = Row(total((step + 1) ** 2 for step in steps), upper=draw.count - miss)
    product = Row((steps[0] + 1) * (total(steps[1:]) + 2), upper=2 - miss)
    at_zero = Row(0.7 * total(steps) * (steps[0] + 1.3), upper=-miss)
    # Two balls, or a ball and a half-space, that meet only at the anchor.
    normal = draw.linear()
    offsets = list(zip(draw.x, draw.anchor, normal.weights, strict=True))
    one, other = (
        Row(
            total((x - centre - side * a) ** 2 for x, centre, a in offsets),
            upper=sum(a * a for a in normal.weights) * (1 - miss),
        )
        for side in (1, -1)
    )
    if rng.random() < 0.3:
        rows = [one, rng.choice([other, Row(normal, upper=draw.at_anchor(normal))])]
        corner = draw.anchor
    else:
        rows = [rng.choice([farthest, ball, product, at_zero])]
    answer = "infeasible" if miss else tuple(corner)
    return Case(draw.variables, draw.linear(), rows, answer=answer)


def infeasible(rng: Random) -> Case:
    draw = Draw(rng, most=3, integers=rng.choice([0, 0, 0.5]))
    body = rng.choice([draw.linear, draw.concave, draw.quasiconcave])()
    value = draw.at_anchor(body)
    apart = 0.05 * max(1.0, abs(value))
    rows = Row(body, upper=value), Row(2 * body, lower=2 * (value + apart))
    return replace(draw.case(draw.concave(), *rows), answer="infeasible")


def missing_bounds(rng: Random) -> Case:
    """Return a model over an unbounded region, on which the objective grows in every direction."""
    draw = Draw(rng, most=3)
    if rng.random() < 0.5:
        opened = [Variable(-INF, INF)] * draw.count
        bowl = total(draw.weight() * (x - rng.randint(-2, 2)) ** 2 for x in draw.x)
        dent = rng.choice([-call("abs", draw.form()), call("min", draw.form(), draw.form())])
        well = total(x**4 - draw.weight() * x**2 for x in draw.x[:2]) + draw.x[-1] ** 2
        zone = draw.row(-draw.squares(), "<=", "cuts off")
        case = rng.choice([draw.case(bowl + dent), draw.case(bowl, zone), draw.case(well)])
    else:
        opened = [v._replace(upper=INF) for v in draw.variables]
        steps = [x - v.lower for x, v in zip(draw.x, opened, strict=True)]
        cost = total(draw.weight() * step for step in steps)
        roots = total(draw.weight() * step ** rng.choice([0.5, 0.8]) for step in steps)
        product = (cost + 1) * (total(steps) + 2)
        zone = draw.row(-draw.squares(), "<=")
        case = rng.choice([draw.case(roots), draw.case(product), draw.case(cost, zone)])
    return replace(case, variables=opened)


def unbounded(rng: Random) -> Case:
    """Return a model with a variable that may grow for ever, whether or not that pays."""
    draw = Draw(rng, most=3)
    z, form = affine([0] * draw.count + [1]), draw.form()
    falling = [-z, -(z**2), call("sqrt", z) - z, -call("exp", 0.1 * z), z - (z + form) ** 2]
    settling = [(z - 3) ** 2, z - 4 * call("sqrt", z), z**3 - 4 * z**2, call("abs", z - form)]
    falls = rng.random() < 0.6
    rows = [Row(z + form, lower=1), Row(z**2 + form**2, lower=4)][: rng.randint(0, 2)]
    if not falls and rng.random() < 0.5:
        # These rows grow slowly, or towards a limit, and yet they end the ray.
        slow = [call("sqrt", z) + call("log", z + 1) - 9, 0.1 - (z + 1) ** -1 - (z + 1) ** -2]
        rows, settling = [Row(rng.choice(slow), upper=0)], falling[:3]
    case = draw.case(rng.choice(falling if falls else settling) + draw.concave(), *rows)
    variables = [*case.variables, Variable(0, INF, rng.random() < 0.2)]
    return replace(case, variables=variables, answer="unbounded" if falls else None)


FAMILIES: tuple[Callable[[Random], Case], ...] = (
    *(concave, quasiconcave, reverse_convex, convex, convex_region, keep_out, general, integer),
    *(concave, mixed_integer, reverse_convex, definition, domain, touching, infeasible),
    *(missing_bounds, unbounded, wide_costs, nested, fixed_charges, nested),
)
