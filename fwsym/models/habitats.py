"""Where a population lives. Without a habitat, that is the unbounded line or plane."""

from dataclasses import dataclass

from ..support.inputs import whole_from
from .model import Model

SIDE = whole_from(1, 1e9)


@dataclass(frozen=True, init=False, repr=False)
class Box:
    """A finite habitat: a ring, or with two sides a torus. Its sites count from 1.

    Parameters
    ----------
    *sides : int
        The number of sites along ``i``, and in the plane along ``j``.
    walls : bool, default False
        Whether the boundary condition is reflecting, and not periodic. An event that would change
        a count beyond a wall does not happen, and a rate that reads beyond one sees the mirror
        image of the box.

    Examples
    --------
    >>> import fwsym
    >>> fwsym.Box(20, 10, walls=True).sides
    (20, 10)
    """

    sides: tuple[int, ...]
    walls: bool

    def __init__(self, *sides: int, walls: bool = False) -> None:
        if len(sides) not in (1, 2):
            raise ValueError(
                f"a box has one side or two, as in Box(50) or Box(20, 20), not {len(sides)}"
            )
        if walls not in (True, False):
            raise ValueError(f"walls must be True or False, not {walls!r}")
        object.__setattr__(self, "sides", tuple(SIDE.whole("a box's side", x) for x in sides))
        object.__setattr__(self, "walls", bool(walls))

    def __repr__(self) -> str:
        return f"Box({', '.join(map(str, self.sides))}{', walls=True' if self.walls else ''})"


def require_habitat(model: Model, habitat: object) -> Box | None:
    if habitat is None:
        return None
    if not isinstance(habitat, Box):
        raise ValueError(f"habitat must be a box, such as fwsym.Box(50), not {habitat!r}")
    if len(habitat.sides) != len(model.rates.axes):
        space, example = (
            ("on the line", "Box(50)")
            if len(habitat.sides) == 2
            else ("in the plane", "Box(20, 20)")
        )
        raise ValueError(
            f"the dimensions are mixed: the model lives {space}, so {habitat!r} does not fit it; "
            f"give a box such as {example}"
        )
    return habitat
