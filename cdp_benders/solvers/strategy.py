"""What the schedule asks of a kind of demand: its moves, and its relaxations at the root and in the tree."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from ..runtime.threads import Workers
from .bounding.descent import Descent, Relaxation, WarmStart
from .bounding.multipliers import Multipliers
from .incumbent import Incumbent
from .search.local_search import LocalSearch
from .space import CustomersT, Space
from .tuning import Effort, Timetable, Tuning


@dataclass(eq=False)
class Strategy(ABC, Generic[CustomersT]):
    incumbent: Incumbent
    tuning: Tuning
    earlier_start: WarmStart | None = None  # from a run on the same customers

    @property
    @abstractmethod
    def name(self) -> str:
        """The method, as a result calls it."""

    @abstractmethod
    def timetable(self, space: Space[CustomersT]) -> Timetable: ...

    @abstractmethod
    def local_search(self, space: Space[CustomersT]) -> LocalSearch: ...

    @abstractmethod
    def tighten(self, root: Descent[CustomersT], turn: int) -> None:
        """Descend on the root's relaxations. Turns count from 1."""

    @abstractmethod
    def tree_start(self, root: Descent[CustomersT]) -> WarmStart:
        """Where the descent at the tree's first node starts."""

    @abstractmethod
    def node_relaxation(self, space: Space[CustomersT], start: WarmStart) -> tuple[Relaxation, Effort]: ...

    @property
    def workers(self) -> Workers:
        return self.incumbent.workers

    @property
    def warm_start(self) -> WarmStart | None:
        """Where the root's last descent ended, if a later run could start there."""
        return None

    def is_large(self, space: Space[CustomersT]) -> bool:
        return len(space.free) > self.tuning.tree_sites

    def is_quick_to_prove(self, space: Space[CustomersT]) -> bool:
        """If so, the run goes on to a proof whatever gap is asked for, and needs no search."""
        return False

    def take_shortcut(self, space: Space[CustomersT], settle_root: Callable[[], None]) -> int:
        """Solve a special case in a way of its own, and return how many nodes of a tree that took."""
        return 0

    def root_space(self, space: Space[CustomersT]) -> Space[CustomersT]:
        """The same plans, as the bounds should see them once there is a good one."""
        return space

    def bound_districts(self, root: Descent[CustomersT]) -> int:
        """Tighten a large study's bound by a tree for each district, and return how many nodes that took."""
        return 0

    def wants_master(self) -> bool:
        return not self.incumbent.finished

    def can_enumerate(self, space: Space[CustomersT]) -> bool:
        return False

    def enumerate(self, space: Space[CustomersT], multipliers: Multipliers) -> bool:
        """Offer the space's best plan. False if that takes too long after all."""
        return False
