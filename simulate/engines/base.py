"""What an ensemble and its reference solvers need to know of any process."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from ..arrays import Floats, Integers, Words
from ..observables.fronts import Recorder
from ..spec.rules import Move, Read
from ..spec.stored import Stored


class Engine(Stored):
    kind: ClassVar[str]
    capacity: int
    method = "exact"
    is_front = True  # one species fills the line behind, and is absent ahead
    cell = 1.0  # the length of a site
    width_separation = 0  # the width is H_0/2, or H_1 where that is always 0
    bias: float | None = None  # s, where ΣW⁺ = (1 + s) ΣW⁻ holds in every state

    def simulate(self, initial: Integers, key: Words, first: int, recorder: Recorder) -> None:
        raise NotImplementedError

    def activity(self) -> float:
        """A rough count of events per generation: by default, those of a sharp front."""
        sharp = [self.capacity] * (2 * self.reach) + [0] * (2 * self.reach)
        windows = (sharp[start : start + 2 * self.reach + 1] for start in range(2 * self.reach))
        return self.capacity * float(sum(sum(self.rates(window)) for window in windows))

    def work(self) -> float:
        """The time that a generation takes, in that of an event of the island model.

        Small demes often change the list of sites, and rare migration leaves trials idle.
        """
        return self.activity() * (1 + 20 / self.capacity) + self.capacity / 4

    def displacement_estimator(self, moved: Floats, events: Floats, growth: Floats) -> Floats:
        """A variance-reduced estimator: it has the mean of the displacement, with less noise."""
        if self.bias is None:
            return moved
        return events * self.bias / (2 + self.bias) / self.capacity

    def extent(self) -> float:
        """A rough count of the sites in the front."""
        return 4 + self.activity() / self.capacity

    def bytes_per_worker(self) -> float:
        return 4000 * self.extent()

    @property
    def reach(self) -> int:
        """The farthest neighbour that `rates` reads."""
        return 1

    def rates(self, counts: Sequence[Any]) -> tuple[Any, Any]:
        """W⁺ and W⁻ of the middle one of 2·reach + 1 sites, written plainly."""
        raise NotImplementedError

    def moves(self, read: Read, site: Sequence[Any] = ()) -> Iterable[Move]:
        """The rate and the changes of each event, at the sites around which `read` reads."""
        up, down = self.rates([read(0, shift, 0) for shift in range(-self.reach, self.reach + 1)])
        return (up, ((0, 0, 0, +1),)), (down, ((0, 0, 0, -1),))

    @property
    def anchor_reach(self) -> int:
        """How far from its own site an event reads or changes a count."""
        return self.reach
