"""The interface of an algorithm: a series of steps, each of which says how it ended."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterator
from typing import Any, ClassVar, NamedTuple, TypeVar

from pyomo_revconvex.core.state import Search
from pyomo_revconvex.problem import Structure
from pyomo_revconvex.run import BoundOrigin, FalseBoundError, InapplicableError, Status, Stop

_Value = TypeVar("_Value")


class Running(NamedTuple):
    """The algorithm goes on. `log_gap` is what its own bound leaves, as in `Search.log_gap`."""

    log_gap: float


class Proved(NamedTuple):
    """The algorithm has ended, and no feasible point is better than this bound."""

    bound: float
    origin: BoundOrigin


class GaveUp(NamedTuple):
    """The algorithm cannot go on, but another one may."""

    reason: Stop | InapplicableError


Steps = Generator[Running, None, Proved]


class Stepping:
    """Lets a `for` loop act between steps. Once that has run to its end, there is a `proof`."""

    proof: Proved

    def __init__(self, steps: Steps) -> None:
        self._steps = steps

    def __iter__(self) -> Iterator[Running]:
        self.proof = yield from self._steps


class NothingLeftError(Exception):
    """A subproblem has proved, at any depth of a step, that no point is under the cutoff."""

    def __init__(self, origin: BoundOrigin) -> None:
        super().__init__(origin)
        self.origin = origin


class Shared:
    """What the algorithms of one portfolio have in common, such as a pool of cuts."""

    def __init__(self, names: Collection[str]) -> None:
        self.names = names
        self._objects: dict[Any, Any] = {}

    def get(self, kind: type[_Value], make: Callable[[], _Value]) -> _Value:
        """Return the one object of this kind, which is made when it is first needed."""
        if kind not in self._objects:
            self._objects[kind] = make()
        found: _Value = self._objects[kind]
        return found


class Algorithm(ABC):
    """Closes the gap of a search. A subclass writes `run`, and `portfolio/registry.py` lists it."""

    name: ClassVar[str]
    # A noun phrase for the log and for Pyomo's list of solvers.
    summary: ClassVar[str]
    # Whether its refusal for an open range is the one to show, if all of a portfolio give up.
    names_bounds: ClassVar[bool] = False

    def __init__(self, search: Search, shared: Shared) -> None:
        self.search, self.shared = search, shared
        self._steps = self.run()

    @classmethod
    @abstractmethod
    def refusal(cls, structure: Structure) -> InapplicableError | None:
        """Return why the algorithm does not take a model, if that shows without solving it."""

    @abstractmethod
    def run(self) -> Steps:
        """Yield after each small piece of work, and return the proof.

        Points go to `search.offer`, and bounds on the way to `search.prove`. To give up, raise
        `Stop` or `InapplicableError`.
        """

    def step(self) -> Running | Proved | GaveUp:
        """Run to the next `yield`. An algorithm that ends without a proof has given up."""
        try:
            return next(self._steps)
        except StopIteration as end:
            if isinstance(end.value, Proved):
                return end.value
            return GaveUp(Stop(Status.NUMERICAL_TROUBLE, f"'{self.name}' ended without a proof."))
        except NothingLeftError as proof:
            return self.proved(proof.origin)
        except InapplicableError as error:
            return GaveUp(error)
        except Stop as stop:
            is_own = stop.status in (Status.NUMERICAL_TROUBLE, Status.VERTEX_LIMIT)
            if not is_own or isinstance(stop, FalseBoundError):
                raise
            return GaveUp(stop)

    def proved(self, origin: BoundOrigin) -> Proved:
        """Return the claim that no point is under the cutoff."""
        return Proved(self.search.cutoff, origin)

    def close(self) -> None:
        """Release the threads and MILPs that the algorithm holds."""
        self._steps.close()
