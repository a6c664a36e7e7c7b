"""Running text: ours, with LaTeX between dollar signs; users', which stays text; and numbers."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
} | {
    unicodedata.name(letter).split()[-1].title().replace("Lamda", "Lambda"): letter
    for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"
}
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
    "approx": "≈",
}
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True))
_LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
# The characters that only mathematics has.
_MATHEMATICS = {
    **{sign: rf"\{name}" for name, sign in SIGNS.items() if sign not in "*√"},
    **{sign: f"{{}}^{{{plain}}}" for sign, plain in _RAISED.items()},
    **{sign: f"{{}}_{{{plain}}}" for sign, plain in _LOWERED.items()},
    "−": "-",
    "√": r"\surd",
    "Σ": r"\Sigma",
    "µ": r"\mu",  # the micro sign, which keyboards have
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
    **{sign: rf"\ensuremath{{{form}}}" for sign, form in _MATHEMATICS.items()},
}
# MathJax reads no commands within \text, so in a formula these stand outside it.
_IN_A_FORMULA = {
    **{sign: rf"\{sign}" for sign in "#%&_{}"},
    **{sign: sign for sign in "<>[]"},
    **_MATHEMATICS,
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "~": r"\sim",
    "|": r"\vert",
    "$": r"\text{U+0024}",  # in Markdown even an escaped one may end the formula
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


def literal_math(words: str) -> str:
    r"""Any text as part of a formula, in commands that LaTeX, MathJax and KaTeX all know.

    >>> literal_math("Δs_max")
    '{\\Delta}\\text{s}{\\_}\\text{max}'
    """
    runs = itertools.groupby(unicodedata.normalize("NFC", words), _IN_A_FORMULA.__contains__)
    return "".join(
        "".join(f"{{{_IN_A_FORMULA[x]}}}" for x in run)
        if is_sign
        else rf"\text{{{''.join(map(_latex_letter, run))}}}"
        for is_sign, run in runs
    )


def literal_markdown(words: str) -> str:
    """Any text as Markdown that shows it, and does nothing else."""
    return re.sub(r"[\\`*_\[\]<>|$&#~\n]", lambda found: f"&#{ord(found[0])};", words).replace(
        "&#36;", "<span>&#36;</span>"
    )


def folded(summary: str, source: str, remark: str) -> str:
    """Markdown that opens on a click to show some source, all of which one more click selects."""
    content = re.sub(r"[\\$&<>\n]", lambda found: f"&#{ord(found[0])};", source)
    return (
        f"<details><summary>{summary}</summary>\n\n"
        f'<pre style="user-select: all">{content}</pre>\n\n{remark}\n\n</details>'
    )


def markdown(words: str) -> str:
    """Our own LaTeX sentence as Markdown."""
    for sign, form in _MATHEMATICS.items():  # of a user's text
        words = words.replace(rf"\ensuremath{{{form}}}", sign)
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
