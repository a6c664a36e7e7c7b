"""The whole derivation of a result: its steps from the events on, checked and typeset."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import sympy
from sympy import Expr

from ..derivations.core.deduction import Deduction, in_order
from ..derivations.core.derivation import Step, Unavailable
from ..derivations.core.nodes import Node
from ..derivations.front import neutral
from ..derivations.steps import catalogue  # noqa: F401  (it registers the steps)
from ..derivations.steps.conclusions import conclusion
from ..derivations.steps.sums import for_a_rough_start
from ..numeric.deductions import Outcome, outcome
from ..support.inputs import failing_as
from ..support.notebook import task
from ..typeset import equations, terminal, text
from ..typeset.equations import Latex, Steps
from ..typeset.pages import PAGE_WIDTH, PREAMBLE
from .result import Result

FAULTS = {
    "failed": "This step failed its check, which is a fault of fwsym's own.",
    "untested": "No random values were found at which to check this step.",
}
TALLIES: dict[Outcome, tuple[str, str]] = {  # of one equation, and of several
    "passed": ("was checked at random values", "were checked at random values"),
    "definition": ("only names a quantity", "only name quantities"),
    "failed": ("failed its check", "failed their checks"),
    "untested": ("could not be checked", "could not be checked"),
}
OFFSET = (
    "In a settled front the summed chance that two individuals $p$ sites apart differ is $p + "
    r"\ell$ at large $p$"
)
LONGEST_INLINE = 30  # operations in a formula that may stand in a sentence
MOST_ROWS = 12  # of a display that must stay on one page


_outcome = lru_cache(maxsize=1024)(outcome)  # results share most of their steps


class WholeDerivation:
    """The chain of equations from a model's events to one result, with only what that needs.

    It comes from :meth:`fwsym.Theory.derivation`, and is not built directly. It displays as typeset
    mathematics in a notebook, and as plain text in a terminal. Every equation that is not a
    definition has been checked at random values against those that it follows from.

    Examples
    --------
    >>> import fwsym
    >>> derivation = fwsym.derive(fwsym.IslandModel()).derivation("width_eq")
    >>> derivation.steps[-1].equation.rhs
    m*(N - 1)/2
    """

    def __init__(self, result: Result) -> None:
        self.result, definition, subject = result, result.definition, result.subject
        with (
            task(f"deriving {definition.name} step by step"),
            failing_as("the steps could not be written"),
        ):
            self.deductions = in_order([conclusion(definition, subject)])
            self.outcomes = {
                x: _outcome(x, subject.rates, definition.is_homogeneous)
                for x in self.deductions
                if x.equation is not None
            }
        if "failed" in self.outcomes.values():
            warnings.warn(
                f"the derivation of {result.name} has a step that fails its check", stacklevel=3
            )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.result,)

    def _steps(
        self, references: dict[Deduction, str], said: Sequence[Deduction] = ()
    ) -> Iterator[tuple[Deduction, Step]]:
        """Those with an equation that are not yet `said`. Any words before one join its own."""
        result, words = self.result, []
        is_rough = result.problem.initial and not result.definition.is_homogeneous
        for deduction in (x for x in self.deductions if x not in said):
            step = for_a_rough_start(deduction) if is_rough else deduction
            cited = [references[x] for x in deduction.premises]
            own = re.sub(r"(?<!\\)#(\d)", lambda x, cited=cited: cited[int(x[1]) - 1], step.text)  # type: ignore[misc]
            words.append(result.lettering.sentence(own))
            if step.equation is not None:
                fault = [f"({FAULTS[x]})" for x in [self.outcomes[deduction]] if x in FAULTS]
                yield deduction, Step(" ".join([*words, *fault]), step.equation)
                words = []

    @property
    def _numbers(self) -> dict[Deduction, str]:
        return {x: f"({number})" for number, x in enumerate(self.outcomes, 1)}

    @property
    def steps(self) -> Steps:
        """Each has a ``text`` and an ``equation``. The texts refer to steps by number, from 1."""
        return Steps((x for _, x in self._steps(self._numbers)), self.result.lettering)

    def _inline(self, left: str, right: Expr) -> list[str]:
        """An equation for use within a sentence, if it is short."""
        is_short = not right.has(Node) and sympy.count_ops(right) <= LONGEST_INLINE
        shown = equations.expression_latex(right, self.result.lettering) if is_short else left
        return [f"${left} = {shown}$"] if shown != left else []

    def _status(self) -> list[str]:
        """LaTeX sentences on where the result holds."""
        result, lettering = self.result, self.result.lettering
        said = [f"The result is {result.kind}, {result.holds}.", *result.caveats()]
        if sizes := [x for y in result.small_parameters for x in self._inline(y.symbol, y.expr)]:
            said.append(f"Here {' and '.join(sizes)}.")
        is_defined = (
            any(r"\ell" in x.text for x in self.deductions) or result.definition.name == "offset"
        )
        if r"\ell" in " ".join(said) and not is_defined and not result.definition.is_homogeneous:
            value: list[str] = []
            with suppress(Unavailable):
                value = self._inline(lettering.ours(r"\ell"), neutral.offset(result.subject).expr)
            said.append(", with ".join([lettering.sentence(OFFSET), *value]) + ".")
        return said

    def _tally(self) -> str:
        found = list(self.outcomes.values())
        if set(found) == {"passed"}:
            return "Every equation was checked at random values."
        counts = (
            f"{found.count(x)} {y[found.count(x) > 1]}" for x, y in TALLIES.items() if x in found
        )
        return f"Of the {len(found)} equations, {', and '.join(counts)}."

    def _closing(self) -> list[str]:
        return [*self._status(), self._tally()]

    def paragraphs(self, labels: dict[Deduction, str] | None = None) -> list[str]:
        """As LaTeX. With `labels` LaTeX numbers the equations, and known ones are left out."""
        said, lines = list(labels or ()), []
        if labels is not None:
            fresh = (x for x in self.deductions if x not in labels)
            labels |= {x: f"fwsym:{self.result.name}:{number}" for number, x in enumerate(fresh, 1)}
        references = (
            self._numbers if labels is None else {x: rf"\eqref{{{y}}}" for x, y in labels.items()}
        )
        for deduction, step in self._steps(references, said):
            mark = (
                rf"\tag{{{references[deduction][1:-1]}}}"
                if labels is None
                else rf"\label{{{labels[deduction]}}}"
            )
            *first, last = equations.in_blocks(
                step.equation, PAGE_WIDTH, self.result.lettering, MOST_ROWS
            )
            displays = [
                *(rf"\[\fit{{{x}}}\]" for x in first),
                rf"\begin{{equation}}\fit{{{last}}}{mark}\end{{equation}}",
            ]
            lines.append("\n".join([step.text, *displays]))
        return [*lines, " ".join(self._closing() if labels is None else self._status())]

    def latex(self, *, standalone: bool = True) -> str:
        r"""Write the derivation as LaTeX.

        Parameters
        ----------
        standalone : bool, default True
            Whether to give a whole document, which pdflatex compiles in one run. Otherwise it is
            text to paste into a paper that loads amsmath, and whose numbering it takes.

        Returns
        -------
        str
            The source.

        Examples
        --------
        >>> import fwsym
        >>> source = fwsym.derive("meanfield").derivation("kappa").latex()
        >>> source.startswith(r"\documentclass"), source.count(r"\begin{equation}") > 10
        (True, True)
        """
        if not standalone:
            return Latex("\n".join([r"\providecommand{\fit}[1]{#1}", *self.paragraphs({})]) + "\n")
        heading = rf"\section*{{{self.result.title}}}"
        return Latex(
            "\n".join(
                [PREAMBLE, r"\begin{document}", heading, *self.paragraphs(), r"\end{document}", ""]
            )
        )

    def __repr__(self) -> str:
        heading = text.plain(f"{self.result.name}: {self.result.title}")
        return "\n".join(
            [
                heading,
                self.steps.in_words(terminal.sentence),
                *map(terminal.sentence, self._closing()),
            ]
        )

    def _repr_markdown_(self) -> str:
        closing = text.markdown(" ".join(self._closing()))
        return "\n\n".join(
            [text.markdown(f"**{self.result.title}**"), self.steps._repr_markdown_(), closing]
        )
