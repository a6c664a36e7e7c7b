"""Letters for a model's parameters, and other letters for those of ours that they take."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sympy import Expr, Symbol
from sympy.printing.latex import translate

from .text import GREEK, literal_math

SPARES = {"z": r"\zeta", "y": r"\xi", "u": r"\phi", "d": r"\mathrm{d}", "e": r"\mathrm{e}"}
# These mean the same in every model, or are constants and functions that have no other letter.
FIXED = {*"ijkmnpqst", r"\omega", r"\pi", r"\delta", r"\Gamma"}
_GREEK_NAMES = {letter: name for name, letter in GREEK.items()}
_TOKEN = re.compile(r"\\(?:mathrm|mathbf|mathcal|text)\{[^{}]*\}|\\[A-Za-z]+|\\.|[A-Za-z]")


def _word(word: str) -> str:
    known = translate(word)
    return str(known) if re.fullmatch(r"\\[A-Za-z]+|.|\d+", known) else rf"\mathrm{{{word}}}"


def _as_text(name: str, is_quoted: bool = False) -> str:
    """In quotes, if it could be read as a number or a formula."""
    is_word = name[:1].isalpha() and not set(name) & set("+-−/*^=()!")
    shown = literal_math(name if is_word and not is_quoted else f"'{name}'")
    return shown if re.fullmatch(r"\\text\{[^{}]*\}", shown) else f"{{{shown}}}"


def letters(name: str) -> str:
    """A name as mathematics, such as m_{2} for m2 and \\Delta s for Δs, or else as text."""
    if re.fullmatch(r"[Δδ]\w", name) and not name[1].isdigit():
        return f"{{{letters(name[0])} {letters(name[1])}}}"
    spelt = "lambda" if name == "lam" else _GREEK_NAMES.get(name[:1], name[:1]) + name[1:]
    parts = re.fullmatch(r"([A-Za-z]+)_?([A-Za-z0-9]+)?", spelt)
    if parts is None or (name[:1] in _GREEK_NAMES and name[1:2].isalpha()):
        return _as_text(name)
    base, index = (_word(part) if part else "" for part in parts.groups())
    return f"{base}_{{{index}}}" if index else base


@dataclass(frozen=True)
class Lettering:
    """Without parameters, as for a built-in model, every letter stays as it is."""

    parameters: Sequence[Symbol] = ()
    capacity: Expr | None = None

    @cached_property
    def theirs(self) -> dict[Symbol, str]:
        """A parameter is spelt out if it would look like another, like a count or like π."""
        shown = {x: letters(x.name) for x in self.parameters}
        uses, names = Counter(shown.values()), {x.name for x in self.parameters}
        return {
            x: _as_text(x.name, True)
            if x.name.rstrip("²³") in names - {x.name}  # it would pass for a power of the other
            else _as_text(x.name)
            if uses[form] > 1 or form.startswith((r"\pi", "n_"))
            else form
            for x, form in shown.items()
        }

    @cached_property
    def _moved(self) -> dict[str, str]:
        taken = {form.partition("_")[0] for form in self.theirs.values()}
        moved = {}
        for letter in taken - FIXED:
            spare = SPARES.get(letter)
            moved[letter] = spare if spare and spare not in taken else rf"\tilde{{{letter}}}"
        if self.capacity in self.theirs:
            moved["N"] = self.theirs[self.capacity]
        return {x: form for x, form in moved.items() if "{" not in x}

    def ours(self, latex: str) -> str:
        """Mathematics of our own, clear of the user's letters."""

        def moved(token: re.Match[str]) -> str:
            form = self._moved.get(token[0], token[0])
            before, after = latex[: token.start()], latex[token.end() : token.end() + 1]
            if form == token[0]:
                return form
            if before.endswith(("_", "^")) or ("_" in form and after == "_"):
                return f"{{{form}}}"
            opening = " " if form[0].isalpha() and before[-1:].isalpha() else ""
            return opening + form + (" " if form[-1].isalpha() and after.isalpha() else "")

        return _TOKEN.sub(moved, latex) if self._moved else latex

    def sentence(self, words: str) -> str:
        """The same for the mathematics between a sentence's dollar signs."""
        return re.sub(r"\$[^$]*\$", lambda found: self.ours(found[0]), words)
