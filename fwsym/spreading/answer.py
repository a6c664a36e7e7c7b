"""A measured speed with the theories beside it, as data and as a table."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..typeset.numbers import with_error
from ..typeset.text import literal_markdown, markdown_table

HEADER = ("Theory", "Speed", "Off by", "Holds here")


@dataclass(frozen=True)
class Prediction:
    """It `holds` by its declared range, whatever the simulation finds; or else `reason` says."""

    name: str
    value: float
    holds: bool
    kind: str
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Speed:
    """In sites per generation. `converged` tells whether it has the precision that was asked for.

    Each of the `replicas` was measured from `burn_in` to `time`, give or take a tenth.
    """

    speed: float
    stderr: float
    converged: bool
    interrupted: bool
    model: str
    method: str
    dt: float | None
    replicas: int
    burn_in: float
    time: float
    seconds: float
    seed: int
    front_class: str | None = None
    theories: tuple[Prediction, ...] = ()
    unavailable: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Everything, as `fwsym speed --json` prints it."""
        return asdict(self)

    def _sentences(self) -> list[str]:
        engine = (
            self.method if self.dt is None else f"leaps of dt = {self.dt:g}, which are approximate"
        )
        how = (
            f"Simulated by {'the exact method' if self.method == 'exact' else engine}: "
            f"{self.replicas:,} fronts from t = {self.burn_in:,.4g} to {self.time:,.4g}, "
            f"in {self.seconds:.2g} s with the seed {self.seed}."
        )
        kind = [f"In large demes the front is {self.front_class}."] if self.front_class else []
        return [
            f"speed = {with_error(self.speed, self.stderr)} sites a generation",
            how,
            *kind,
            *self.notes,
        ]

    def _rows(self) -> list[tuple[str, ...]]:
        is_clear = abs(self.speed) > 3 * self.stderr
        return [
            (
                x.name,
                f"{round(x.value, 11) + 0.0:.5g}",
                f"{x.value / self.speed - 1:+.1%}"
                if is_clear and abs(x.value) < 11 * abs(self.speed)
                else "",
                f"yes ({x.kind})" if x.holds else f"no: {x.reason}",
            )
            for x in self.theories
        ]

    def __repr__(self) -> str:
        rows = [HEADER, *self._rows()] if self.theories else []
        table = [f"{name:18} {value:>12} {gap:>8}  {holds}" for name, value, gap, holds in rows]
        return "\n".join([self.model, *self._sentences(), *([""] if rows else []), *table])

    def _repr_markdown_(self) -> str:
        first, *others = map(literal_markdown, self._sentences())
        rows = [list(map(literal_markdown, row)) for row in self._rows()]
        table = [markdown_table(HEADER, rows)] if rows else []
        return "\n\n".join([f"**{first}**", " ".join(others), *table])
