"""Primal outer approximation of the image g(D)."""

from __future__ import annotations

from pyomo_revconvex.algorithms.image.image import Image, required_standard
from pyomo_revconvex.algorithms.outer.master import Master
from pyomo_revconvex.algorithms.outer.support import SupportSeparator
from pyomo_revconvex.core.state import Search
from pyomo_revconvex.run import InapplicableError


def outer(search: Search) -> None:
    """Minimise phi(g(x)) over D, or a linear cost under phi(g(x)) <= level.

    A polyhedron S holds g(D) + K. As phi is quasiconcave and does not fall along K, its least
    value on S is at a vertex.

    1. Start from the box of the least and greatest value of each form.
    2. Take the vertex v with the least phi. Stop if that reaches the level.
    3. Cut v from S by a hyperplane that supports g(D) + K: the one parallel to the level surface
       at v, or else the one at the point nearest to v, from that LP's duals. The point of support
       may be a better incumbent. Go to 2.

    Departures from the source: step 3 replaces a degenerate Farkas LP, and yields a point as well
    as a cut. A row is handled by restricting D to costs under the incumbent's; earlier cuts stay
    valid as that falls. Step 2 takes several vertices that lie far apart, so that their LPs can
    run side by side. Of a large S, only the vertices under the level are kept. Local descent finds
    incumbents. Where phi bends sharply at v, the slope of step 3 is taken at the level.

    With integers the automatic choice's `MilpSupportSeparator` runs in its place, which takes the
    hyperplane of step 3 from the bound of a MILP.

    References
    ----------
    H. Tuy and B. T. Tam, Polyhedral annexation vs outer approximation for the decomposition of
    monotonic quasiconcave minimization problems: Algorithm 1 and Remark 1.
    """
    problem = required_standard(search)
    if problem.region.integer.any():
        raise InapplicableError(
            "with integer variables, outer approximation takes only an objective of few forms",
            "use 'polyannex.annex' or 'polyannex.boxes'",
        )
    image = Image(search, problem)
    supporting = SupportSeparator(image)
    with supporting.team:
        supporting.prepare()
        master = Master(image)
        master.show()
        while not master.is_done:
            if vertex := master.lowest():
                supporting.cut_off(master, vertex)
