"""When a replica stops, as plain data."""

import math
from dataclasses import dataclass

from .stored import Stored

NEVER, FILLS, ALONE = range(3)  # how a species fixes: by filling every site, or by being left alone
ENDLESS = 1e100  # the one sampling time of a run that was given none
KINDS = ("absorption", "fixation", "threshold")


@dataclass(frozen=True)
class Until(Stored):
    """A replica stops once nothing can happen, or a weighted sum of the totals reaches its level.

    The last sampling time is the limit, after which it counts as unfinished.
    """

    stored_keys = ("kind", "weights", "levels", "fixing")

    kind: str
    weights: tuple[tuple[int, ...], ...] = ()  # for each sum, of each species
    levels: tuple[int, ...] = ()
    fixing: tuple[int, ...] = ()  # for each species; empty if the run cannot tell fixation

    def is_sound(self, species: int) -> bool:
        numbers = [*self.levels, *(x for row in self.weights for x in row)]
        return (
            self.kind in KINDS
            and len(self.weights) == len(self.levels)
            and all(len(row) == species for row in self.weights)
            and len(self.fixing) in (0, species)
            and all(math.isfinite(x) for x in numbers)
        )
