"""Running text: ours, with LaTeX between dollar signs; users', which stays text; and numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
} | {"Delta": "Δ", "Gamma": "Γ", "Omega": "Ω"}
SIGNS = {
    **GREEK,
    "ell": "ℓ",
    "infty": "∞",
    "langle": "⟨",
    "rangle": "⟩",
    "sum": "Σ",
    "int": "∫",
    "partial": "∂",
    "le": "≤",
    "ge": "≥",
    "ne": "≠",
    "ll": "≪",
    "gg": "≫",
    "to": "→",
    "pm": "±",
    "propto": "∝",
    "ldots": "…",
    "star": "*",
    "sqrt": "√",
    "times": "×",
}
_SPECIALS = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    **{sign: rf"\ensuremath{{\{name}}}" for name, sign in SIGNS.items() if sign not in "*√"},
    "−": r"\ensuremath{-}",
    "²": r"\ensuremath{^2}",
    "⁺": r"\ensuremath{^+}",
    "⁻": r"\ensuremath{^-}",
    "√": r"\ensuremath{\surd}",
    "Σ": r"\ensuremath{\Sigma}",
}
# LaTeX's default fonts, in which an author may input our text, have only these beyond ASCII.
_LETTERS = "ßæÆøØœŒłŁı"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_STAND_INS = {
    **dict(zip("ÞþÐðĐđ", ("Th", "th", "D", "d", "D", "d"), strict=True)),
    "–": "-",
    '"': "''",  # a command under babel's German
    "`": "'",  # it would join a ! or ? before it
}
PLAIN_PLACES = range(-3, 8)  # decimal places that are written without a power of ten


def _latex_letter(character: str) -> str:
    if known := _SPECIALS.get(character) or _STAND_INS.get(character):
        return known
    if character.isspace():
        return " "
    accent = unicodedata.normalize("NFD", character)[-1]
    if " " <= character <= "~" or character in _LETTERS or (character < "ƀ" and accent in _ACCENTS):
        return character
    return f"U+{ord(character):04X}"


def literal_latex(words: str) -> str:
    """Any text as LaTeX that prints it, and does nothing else. Unknown letters become codes."""
    letters = "".join(map(_latex_letter, unicodedata.normalize("NFC", words)))
    return re.sub(r"-(?=-)", "-{}", letters)  # an option's two hyphens are no dash


def literal_markdown(words: str) -> str:
    """Any text as Markdown that shows it, and does nothing else."""
    return re.sub(r"[\\`*_\[\]<>|$&#~\n]", lambda found: f"&#{ord(found[0])};", words).replace(
        "&#36;", "<span>&#36;</span>"
    )


def markdown(words: str) -> str:
    """Our own LaTeX sentence as Markdown."""
    return words.replace(r"\%", "%").replace(r"\^o", "ô")


def plain(words: str) -> str:
    """Our own LaTeX as text for a terminal."""
    words = re.sub(r"\^\{\\mathrm\{([^{}]*)\}\}", r"^\1", markdown(words)).replace(r"\_", "_")
    words = re.sub(r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r"\1/\2", words)
    words = re.sub(r"\\hat\{(\w)\}", "\\1\u0302", words)
    words = re.sub(r"\\tilde\{(\\?\w+)\}", "\\1{}\u0303", words)
    words = re.sub(r"\\(?:mathrm|mathbf|text)\{([^{}]*)\}", r"\1", words)
    words = re.sub(r"\\(langle|partial|Delta) ", r"\\\1{}", words).replace(r"^\star", "*")
    words = re.sub(r"\\([A-Za-z]+)(\{\})?", lambda found: SIGNS.get(found[1], found[1]), words)
    words = re.sub(r"\{([^{}]*[-+/ ][^{}]*)\}", r"(\1)", re.sub(r"\\[, ]", " ", words))
    return re.sub(r"[${}]", "", words)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def cell(content: str) -> str:
        return content.replace("|", r"\vert ")

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def with_error(mean: float, stderr: float) -> str:
    """The error keeps two digits, and the mean ends at the same place.

    >>> with_error(1.62135, 0.0123), with_error(28214.2, 996), with_error(3.21e-9, 4.4e-10)
    ('1.621 ± 0.012', '28200 ± 1000', '(3.21 ± 0.44)e-09')
    """
    if not (stderr > 0 and math.isfinite(stderr) and math.isfinite(mean)):
        return f"{mean:.6g} ± {stderr:g}"
    places = 1 - int(f"{stderr:.1e}".partition("e")[2])
    if places in PLAIN_PLACES:
        return " ± ".join(f"{round(x, places):z.{max(places, 0)}f}" for x in (mean, stderr))
    power = math.floor(math.log10(max(abs(mean), stderr)))
    digits = max(min(places + power, 15), 0)
    return f"({mean / 10.0**power:z.{digits}f} ± {stderr / 10.0**power:.{digits}f})e{power:+03}"
