"""The steps of a derivation, for a terminal or a notebook."""

from collections.abc import Iterable, Iterator
from typing import Self

from ..derivations.derivation import Step
from . import equations, text
from .lettering import Lettering


class Steps(tuple[Step, ...]):
    """The steps of a derivation. Each has a `text`, and an `equation` or None."""

    _lettering: Lettering

    def __new__(cls, steps: Iterable[Step], lettering: Lettering = equations.OURS) -> Self:
        created = super().__new__(cls, steps)
        created._lettering = lettering
        return created

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        for number, step in enumerate(self, 1):
            yield f"{number}. {text.plain(step.text)}"
            if step.equation is not None:
                yield f"       {equations.plain(step.equation, self._lettering, 7)}"

    def _repr_markdown_(self) -> str:
        blocks = []
        for number, step in enumerate(self, 1):
            blocks.append(f"**{number}.** {text.markdown(step.text)}")
            if step.equation is not None:
                blocks.append(f"$${equations.latex(step.equation, lettering=self._lettering)}$$")
        return "\n\n".join(blocks)
