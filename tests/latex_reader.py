"""Reads printed mathematics back as TeX and a reader would, sharing no code with the printer.

Spaces mean nothing, so `2 2^{-p}` is 22^(−p). `value` then turns any side of an equation into a
number: unknown functions become fixed smooth ones, and integrals a value of their integrand.
"""

import cmath
import re
import zlib
from functools import cache

import mpmath
import sympy
from sympy import Function, Lambda

from fwsym.derivations.core import nodes

LAYOUT = re.compile(
    r"\\[,! ]|\\quad|\\(?:left|right|[Bb]igg?[lr])(?![a-z])|\\(?:begin|end)\{aligned\}|\s|&"
)
FUNCTIONS = ("cos", "sin", "sinh", "tan", "ln", "Gamma", "exp", "erfc", "erfcx")
RELATIONS = {r"\geq": 1, ">": 1, r"\leq": -1, "<": -1}
Applied = cache(Function)  # an undefined function by name
ENDS = (
    "@",
    "+",
    "-",
    ")",
    "]",
    "}",
    "|",
    ",",
    r"\rangle",
    r"\text{if}",
    r"\text{otherwise}",
    r"\text{and}",
    *RELATIONS,
)


@cache
def squeezed(latex):
    """Without layout. A command keeps its end, so that `\\pi m` does not become one word."""
    marked = re.sub(r"(\\[A-Za-z]+)(?![A-Za-z])", r"\1;", latex.replace("\\\\", "@"))
    marked = re.sub(
        r"\\(quad|left|right|[Bb]igg?[lr]|begin|end|text|mathrm|tilde|mathcal);", r"\\\1", marked
    )
    return LAYOUT.sub("", marked)


def displayed(latex):
    """The two sides of each equation in a display, with its broken lines joined."""
    rows = re.sub(r"\\\\\s*&\\quad", "", latex)
    rows = re.sub(r"\\text\{(where|printed:|extended:|derived:|expected:)\}", "", rows)
    rows = [x for x in re.split(r"\\\\\n", rows) if r"\text{with}" not in x]
    return [x.split("&=" if "&=" in x else " = ", 1) for x in rows]


class Reader:
    """`names` gives the symbol of each printed name. `letters` gives our own, such as Z or e."""

    def __init__(self, latex, names, letters=str):
        self.text, self.at = squeezed(latex), 0
        self.names = {squeezed(name): x for name, x in names.items()}
        self.spelt = letters
        self.letter = lambda x: squeezed(letters(x))

    def whole(self):
        found = self.sum()
        assert self.at == len(self.text), f"unread: {self.text[self.at :]}"
        return found

    def sees(self, *words):
        return next((x for x in words if self.text.startswith(squeezed(x), self.at)), None)

    def takes(self, *words):
        found = self.sees(*words)
        self.at += len(squeezed(found or ""))
        return found

    def needs(self, word):
        assert self.takes(word), f"expected {word} at {self.text[self.at :]}"

    def inside(self, opening="{", closing="}"):
        self.needs(opening)
        found = self.sum()
        self.needs(closing)
        return found

    def listed(self, opening="{", closing="}"):
        self.needs(opening)
        found = [self.sum()]
        while self.takes(","):
            found.append(self.sum())
        self.needs(closing)
        return found

    def sum(self):
        terms = []
        while (sign := self.takes("+", "-")) or not terms:
            terms.append(sympy.Mul(-1 if sign == "-" else 1, self.product(), evaluate=False))
        return sympy.Add(*terms, evaluate=False)

    def product(self, until=()):
        factors = []
        while not factors or self.takes(r"\times", r"\cdot") or self.goes_on(until):
            is_whole = self.text[self.at].isdigit()
            factors.append(self.power())
            assert not (is_whole and factors[-1].is_Integer and self.sees(r"\frac")), (
                "a mixed number"
            )
        return sympy.Mul(*factors, evaluate=False)

    def goes_on(self, until):
        if self.sees("|"):  # it opens a modulus unless one is open
            return self.text[: self.at].count("|") % 2 == 0
        return self.at < len(self.text) and not self.sees(*ENDS, *until, r"\end{cases}")

    def power(self):
        base = self.atom()
        if self.takes("^"):
            base = sympy.Pow(base, self.exponent(), evaluate=False)
            assert not self.sees("^"), "a double superscript"
        return base

    def exponent(self):
        if flat := re.match(r"\{(\d+)/(\d+)\}", self.text[self.at :]):
            self.at += flat.end()
            return sympy.Rational(int(flat[1]), int(flat[2]))
        return self.inside()

    def atom(self):
        if number := re.match(r"\d+(\.\d+)?", self.text[self.at :]):
            self.at += number.end()
            return sympy.Rational(number[0])
        name = max((x for x in self.names if self.text.startswith(x, self.at)), key=len, default="")
        if len(name) < 8 and (found := self.construct()) is not None:
            return found
        if name and not self.text.startswith("_", self.at + len(name)):
            self.at += len(name)
            return self.names[name]
        found = self.construct() if len(name) >= 8 else None
        return self.indexed() if found is None else found

    def construct(self):
        d, u = self.spelt("d"), self.spelt("u")
        for opening, closing, wrap in (
            ("(", ")", None),
            ("[", "]", None),
            ("{", "}", None),
            ("|", "|", "Abs"),
            (r"\langle", r"\rangle", "Mean"),
            (r"\sqrt{", "}", "sqrt"),
            (r"\mathcal{L}^{-1}[", "]", "InverseLaplace"),
            (rf"\mathrm{{speed}}[\partial_t {u}=", "]", "WaveSpeed"),
            (rf"\mathrm{{width}}[\partial_t {u}=", "]", "WaveWidth"),
            (rf"\mathrm{{pushed}}[\partial_t {u}=", "]", "WavePushed"),
        ):
            if self.sees(opening):
                inner = self.inside(opening, closing)
                if wrap == "sqrt" and self.takes(self.spelt(r"\eta") + "_"):
                    return Applied("WhiteNoise")(inner, *self.listed())
                return Applied(wrap)(inner) if wrap else inner
        for order, bar in enumerate((r"{\partial}{\partial u}", r"{\partial^2}{\partial u^2}"), 1):
            if self.takes(rf"\frac{bar}"):
                return Applied("Slope")(self.inside("[", "]"), order)
        if self.takes(r"\frac{\partial}{", r"\frac{\partial^{2}}{"):
            counts = []
            while self.takes(r"\partial"):
                counts += [self.indexed()] * (2 if self.takes("^{2}") else 1)
            self.needs("}")
            return Applied("Partial")(self.inside("[", "]"), *counts)
        if "Probability" in self.names.values() and self.takes(self.spelt("P") + "("):
            self.at -= 1
            is_plain = self.takes(r"(\mathbf{n})")
            return Applied("Probability")(*([0] if is_plain else self.listed("(", ")")))
        if self.takes(r"\frac"):
            return sympy.Mul(
                self.inside(), sympy.Pow(self.inside(), -1, evaluate=False), evaluate=False
            )
        if self.takes(rf"\int_0^\pi\frac{{{d}q}}{{\pi}}"):
            integrand = self.product(until=(r"\cos", r"\int"))
            return Applied("Fourier")(integrand, self.wave_number() if self.takes(r"\cos") else 0)
        if self.takes(r"\int\limits_{0}^{\pi}"):
            integrand = self.product(until=("dq",))
            self.needs("dq")
            return Applied("Integral")(integrand)
        if self.takes(r"\int_{0}^{\pi}dq"):
            return Applied("Integral")(self.product())
        if self.takes(r"\min_{\gamma>0}"):
            return Applied("Minimum")(self.product())
        if extreme := self.takes(r"\max", r"\min"):
            return Applied(extreme[1:].title())(*self.listed("(", ")"))
        if self.takes(r"\sum_{"):
            return self.series()
        if self.takes(r"\begin{cases}"):
            return self.cases()
        if self.takes(r"\pi"):
            return sympy.pi
        if self.takes(r"\mathrm{i}"):
            return sympy.I
        if self.takes(r"\infty"):
            return sympy.Integer(99)
        return self.function()

    def wave_number(self):
        """The p of cos pq."""
        number = sympy.S.One if self.sees("q") else self.power()
        self.needs("q")
        return number

    def series(self):
        self.atom()
        ends = (self.inside("=", "}"), self.inside("^{", "}")) if self.sees("=") else ()
        if not ends:
            self.needs("}")
        return Applied("Sum")(self.product(), *ends or (-99, 99))

    def margin(self):
        """By how much the conditions of a case hold, in all."""
        left, side = self.sum(), RELATIONS[self.takes(*RELATIONS)]
        found = side * (left - self.sum())
        return found + self.margin() if self.takes(r"\text{and}") else found

    def cases(self):
        parts = [self.sum()]
        while self.takes(r"\text{if}"):
            parts.append(self.margin())
            self.needs("@")
            parts.append(self.sum())
        self.needs(r"\text{otherwise}\end{cases}")
        return Applied("Piecewise")(*parts)

    def function(self):
        if self.takes(self.spelt("e") + "^"):
            return Applied("exp")(self.inside())
        for name in FUNCTIONS:
            if self.takes(f"\\{name}", rf"\mathrm{{{name}}}"):
                power = self.inside() if self.takes("^") else 1
                argument = self.inside() if self.sees("{") else self.inside("(", ")")
                return sympy.Pow(Applied(name)(argument), power, evaluate=False)
        for letter, name in (("m", "Weight"), ("P", "Chance")):
            if name in self.names.values() and self.takes(letter + "("):
                self.at -= 1
                return Applied(name)(self.inside("(", ")"))
        return None

    def indexed(self):
        if self.takes("I_", r"\mathrm{I}_"):
            return Applied("besseli")(self.inside(), self.inside("(", ")"))
        letters = {x: x for x in "ZHYnu"} | {r"Z^{\mathrm{step}}": "Z_step", r"\delta": "delta"}
        for letter, name in letters.items():
            if self.text.startswith(self.letter(letter) + "_", self.at):
                self.at += len(self.letter(letter)) + 1
                return Applied(name)(*self.listed())
        raise AssertionError(f"no known name at {self.text[self.at :]}")


def _drawn(key):
    return 0.55 + zlib.crc32(key.encode()) / 2**34


def _parts(expression):
    """The name of a function or a node, and the arguments that its printed form shows."""
    name, parts = type(expression).__name__, list(expression.args)
    if expression.is_Indexed:
        return str(expression.base), list(expression.indices)
    if isinstance(expression, sympy.Sum):
        ends = expression.limits[0][1:]
        return name, [
            expression.function,
            *(99 * sympy.sign(x) if x.is_infinite else x for x in ends),
        ]
    if isinstance(expression, nodes.Probability):
        counts = [x + change for x, change in zip(parts[::2], parts[1::2], strict=True)]
        return name, counts or [sympy.S.Zero]
    if isinstance(expression, sympy.Integral):
        assert expression.limits[0][1:] == (0, sympy.pi)
        return name, [expression.function]
    if isinstance(expression, sympy.Piecewise):
        *cases, (last, _) = expression.args
        sides = ((case, sympy.And.make_args(test)) for case, test in cases)
        margins = ((case, sum(x.gts - x.lts for x in tests)) for case, tests in sides)
        return name, [*(x for pair in margins for x in pair), last]
    parts = [x.expr if isinstance(x, Lambda) else x for x in parts]
    if isinstance(expression, nodes.InverseLaplace):
        return name, parts[:1]
    return {"KroneckerDelta": "delta", "log": "ln", "gamma": "Gamma"}.get(name, name), parts


def value(expression):
    """A complex number for any expression. Operators are linear, as a printer may rely on."""
    if expression.is_Symbol:
        return _drawn(f"{type(expression).__name__} {expression.name}")
    if not expression.args and not isinstance(expression, nodes.Probability):
        return complex(expression)
    name, parts = _parts(expression)
    x = [value(part) for part in parts]
    if name in ("Add", "Mul"):
        return sum(x) if name == "Add" else complex(mpmath.fprod(x))
    if name in ("Pow", "sqrt"):
        return (complex(x[0]) + 0j) ** (x[1] if name == "Pow" else 0.5)
    if name in ("exp", "sin", "cos", "sinh", "Abs"):
        return abs(x[0]) if name == "Abs" else getattr(cmath, name)(x[0])
    if name in ("delta", "Max", "Min"):  # their arguments have no order
        x = sorted(x, key=lambda item: item.real)
    is_linear = name in ("Mean", "Slope", "Sum", "Integral", "InverseLaplace", "Fourier")
    factor = x.pop(0) if is_linear else 1
    return factor * (
        _drawn(name) + sum(cmath.sin(_drawn(f"{name}{k}") * v) for k, v in enumerate(x)) / 9
    )
