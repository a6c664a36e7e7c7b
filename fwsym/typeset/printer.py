"""SymPy expressions in a physicist's notation."""

import re
from typing import Any

import sympy
from sympy import Add, Expr, Mul, Rational, S
from sympy.printing.latex import LatexPrinter, translate

from ..derivations import nodes, symbols
from ..derivations.symbols import Internal
from .text import literal_latex

NAMES = {
    "lam": r"\lambda",
    "dispersal_length": r"\kappa_d",
    "dx": r"\Delta x",
    "du": "u'",
    "ddu": "u''",
    "u0": "u_0",
}
# Sums are written so that they are positive at typical values: 1 − λ, N − 1, z − 1.
TYPICAL = {"N": 20, "z": 2, "p": 3, "n": 3, "k": 2, "t": 100, "y": -1}
EARLY = ("mu", "D", "N", "m", "lam", "s")
LATE = ("z", "u", "du", "ddu", "omega", "t")


def _name(symbol: Any) -> str:
    return str(symbol.base.label if symbol.is_Indexed else getattr(symbol, "name", ""))


def _looks_negative(total: Expr) -> bool:
    """Whether a sum reads better with its sign changed."""
    signs = [term.could_extract_minus_sign() for term in total.args]
    if all(signs) or not any(signs) or total.has(nodes.Node, sympy.Function, sympy.Sum):
        return all(signs)
    counts = total.atoms(sympy.Indexed)
    value = total.xreplace(
        {x: 3 if _name(x) == "n" and total.has(symbols.N) else Rational(1, 3) for x in counts}
    )
    value = value.xreplace({x: TYPICAL.get(_name(x), Rational(1, 3)) for x in value.free_symbols})
    return bool(value.is_number and value.is_negative)


def signed_factors(term: Expr) -> tuple[Expr, list[tuple[Expr, Expr]]]:
    """A product as its number and (base, exponent) pairs, with no sum in it that looks negative."""
    number, pairs = S.One, list[tuple[Expr, Expr]]()
    for factor in Mul.make_args(term):
        if factor.is_Rational:
            number *= factor
        elif factor.is_Mul:
            inner, more = signed_factors(factor)
            number, pairs = number * inner, pairs + more
        else:
            base, power = factor.args if factor.is_Pow else (factor, S.One)
            if base.is_Add and power.is_Integer and _looks_negative(base):
                base, number = -base, number * (-1) ** abs(power)
            pairs.append((base, power))
    return number, sorted(pairs, key=lambda pair: _rank(pair[0]))


def _rank(base: Expr) -> tuple[Any, ...]:
    """Constants, parameters, sums of them, variables, and last whatever is long."""
    name = _name(base)
    if base.is_number:
        return (0, 0, str(base))
    if isinstance(base, sympy.KroneckerDelta):
        return (1, 0, str(base))
    if base.is_Symbol and not isinstance(base, nodes.Notation) and name not in LATE:
        return (2, EARLY.index(name) if name in EARLY else len(EARLY), name)
    if base.has(nodes.Node, nodes.Notation, sympy.Function, sympy.Sum, sympy.Integral):
        return (7 - isinstance(base, nodes.Weight), sympy.count_ops(base), str(base))
    if base.is_Add:
        varying = base.has(sympy.Indexed, symbols.z, symbols.u, symbols.t)
        return (5 if varying else 3, sympy.count_ops(base), str(base))
    return (8 if name in ("du", "ddu") else 4, LATE.index(name) if name in LATE else 0, str(base))


def ordered_terms(total: Expr) -> list[Expr]:
    """Series by falling powers of t, 1 + s but N − 1, deltas last, and a plus sign first."""
    terms = list(total.as_ordered_terms())
    large = total.has(
        symbols.N,
        symbols.z,
        symbols.p,
        symbols.i,
        symbols.j,
        symbols.k,
        symbols.y,
        symbols.root,
        symbols.q,
        symbols.jump,
    )
    in_time = total.has(symbols.t) or all(
        x.is_Number or x.has(symbols.s, symbols.lam) for x in terms
    )

    def order(term: Expr) -> tuple[Any, ...]:
        powers = term.as_powers_dict()
        small = (
            sum(
                abs(powers.get(x, 0))
                for x in (symbols.s, symbols.lam)
                if powers.get(x, S.Zero).is_number
            )
            if not large
            else 0
        )
        late = -powers.get(symbols.t, 0) if in_time else 0
        constant = (
            -term.is_Number
            if not large or (term.is_positive and total.has(sympy.Abs, symbols.t))
            else 0
        )
        return (
            term.has(sympy.KroneckerDelta),
            late,
            constant,
            small,
            term.has(nodes.InverseLaplace, sympy.Integral),
        )

    terms.sort(key=order)
    first = next((term for term in terms if signed_factors(term)[0] > 0), terms[0])
    if signed_factors(terms[0])[0] < 0 and not first.has(sympy.KroneckerDelta):
        terms.remove(first)
        terms.insert(0, first)
    return terms


class Printer(LatexPrinter):  # type: ignore[misc]
    """SymPy dispatches on the names of these methods."""

    def show(self, expression: Any) -> str:
        return str(self._print(expression))

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if isinstance(symbol, nodes.Notation):
            return str(symbol.name)
        if symbol.name in NAMES and (isinstance(symbol, Internal) or symbol.name == "lam"):
            return NAMES[symbol.name]
        parts = re.fullmatch(r"([A-Za-z]+)_?([A-Za-z0-9]+)?", symbol.name)
        if parts is None:
            return rf"\text{{{literal_latex(symbol.name)}}}"
        base, index = (self._word(part) if part else "" for part in parts.groups())
        return f"{base}_{{{index}}}" if index else base

    @staticmethod
    def _word(word: str) -> str:
        known = translate(word)
        if re.fullmatch(r"\\[A-Za-z]+|.|\d+", known):
            return str(known)
        return rf"\mathrm{{{word}}}"

    def _print_Indexed(self, count: Any) -> str:
        return f"{count.base.label}_{{{self._index(count.indices[0])}}}"

    def _index(self, index: Expr) -> str:
        rank = {"i": 0, "j": 0, "q": 1, "p": 1}
        terms = sorted(
            Add.make_args(index),
            key=lambda x: (x.is_Number, x.could_extract_minus_sign(), rank.get(str(x), 2)),
        )
        return self.joined(terms).replace(" ", "")

    def joined(self, terms: list[Expr]) -> str:
        shown = [self.show(term) for term in terms]
        return " ".join(
            [shown[0], *(f"- {x[1:].lstrip()}" if x[0] == "-" else f"+ {x}" for x in shown[1:])]
        )

    def _print_Add(self, total: Expr, order: Any = None) -> str:
        return self.joined(ordered_terms(total))

    def power(self, base: Expr, exponent: Expr, alone: bool = False) -> str:
        """base^exponent. A sum needs no brackets when it is `alone` above or below a bar."""
        shown = self.show(base)
        bare = (
            base.is_Symbol or base.is_Indexed or (base.is_Integer and base > 0) or base is sympy.pi
        )
        if exponent == 1:
            return rf"\left({shown}\right)" if base.is_Add and not alone else shown
        if isinstance(base, sympy.sin | sympy.sinh):
            return str(self._print(base, exp=self.show(exponent)))
        if not bare or (shown in NAMES.values() and not shown.isalpha() and shown[-1] in "'x"):
            shown = rf"\left({shown}\right)"
        flat = f"{exponent.p}/{exponent.q}" if exponent.is_Rational and exponent.q > 1 else None
        return f"{shown}^{{{flat or self.show(exponent)}}}"

    def product(self, number: int, pairs: list[tuple[Expr, Expr]], alone: bool = True) -> str:
        alone = alone and number == 1 and len(pairs) == 1
        shown = [str(number)] * (number != 1 or not pairs) + [
            self.power(*pair, alone) for pair in pairs
        ]
        return " ".join(shown)

    def fraction(
        self, number: Expr, pairs: list[tuple[Expr, Expr]], roots: list[tuple[Expr, Expr]]
    ) -> str:
        """A positive number times powers, times one square root of `roots`."""
        halves = []
        for sign, whole in ((1, number.p), (-1, number.q)):
            own = [
                (x, sign * power) for x, power in pairs if (-1 if power.is_negative else 1) == sign
            ]
            under = [(x, S.One) for x, power in roots if sign * power > 0]
            shown = self.product(whole, own, not under) if own or whole != 1 or not under else ""
            halves.append(shown + (rf" \sqrt{{{self.product(1, under)}}}" if under else ""))
        top, bottom = (half.strip() for half in halves)
        if bottom == "1":
            return top if roots else self.product(number.p, pairs, False)
        return rf"\frac{{{top}}}{{{bottom}}}"

    def split_product(self, term: Expr) -> tuple[str, list[tuple[Expr, Expr]]]:
        """A product as its signed prefactor, and the long factors that follow the fraction bar."""
        number, pairs = signed_factors(term)
        roots = [pair for pair in pairs if abs(pair[1]) == S.Half]
        pairs = [pair for pair in pairs if pair not in roots]
        tall = (
            nodes.Node,
            sympy.Function,
            sympy.Sum,
            sympy.Integral,
            sympy.Indexed,
            nodes.Notation,
        )
        after = [
            (x, power)
            for x, power in pairs
            if not power.is_negative
            and not isinstance(x, sympy.Abs)
            and (
                (x.has(*tall) and not x.atoms(sympy.Function) <= x.atoms(sympy.Abs))
                or x.has(sympy.Indexed, nodes.Notation, sympy.Sum, sympy.Integral)
                or x in (symbols.du, symbols.ddu)
                or (x.is_Add and (r"\frac" in self.show(x) or len(x.args) > 5))
            )
        ]
        before = self.fraction(abs(number), [pair for pair in pairs if pair not in after], roots)
        return "-" * bool(number < 0) + ("" if before == "1" and after else before), after

    def _print_Mul(self, term: Expr) -> str:
        if term.has(sympy.Float) and term.as_coeff_Mul()[0].is_Float:
            return str(super()._print_Mul(term))
        before, after = self.split_product(term)
        return " ".join([before, *(self.power(*pair) for pair in after)]).strip()

    _print_Pow = _print_Mul

    def _print_Mean(self, mean: Expr, exp: str | None = None) -> str:
        shown = rf"\left\langle {self.show(mean.args[0])} \right\rangle"
        return f"{shown}^{{{exp}}}" if exp else shown

    def _print_Rate(self, rate: Expr) -> str:
        return rf"\frac{{d {self.show(rate.args[0])}}}{{dt}}"

    def _subscripted(self, moment: Expr) -> str:
        return f"{type(moment).__name__}_{{{','.join(map(self._index, moment.args))}}}"

    _print_Z = _print_H = _print_Y = _subscripted

    def _print_Weight(self, weight: Expr) -> str:
        return f"m({self.show(weight.args[0])})"

    def _print_Chance(self, chance: Expr) -> str:
        return f"P({self._index(chance.args[0])})"

    def _print_Slope(self, slope: Expr) -> str:
        order = "" if slope.args[1] == 1 else f"^{slope.args[1]}"
        return (
            rf"\frac{{\partial{order}}}{{\partial u{order}}}\left[{self.show(slope.args[0])}\right]"
        )

    def _print_KroneckerDelta(self, delta: Expr, exp: str | None = None) -> str:
        indices = sorted(delta.args, key=lambda x: bool(x.is_number))
        return rf"\delta_{{{','.join(map(self._index, indices))}}}"

    def _print_InverseLaplace(self, inverse: Expr) -> str:
        return rf"\mathcal{{L}}^{{-1}}\!\left[{self.show(inverse.args[0].expr)}\right]"

    def _print_Fourier(self, integral: Expr) -> str:
        integrand, site = integral.args[0].expr, integral.args[1]
        wave = "" if site == 0 else rf"\cos {'' if site == 1 else self.power(site, S.One)} q"
        return rf"\int_0^\pi \frac{{dq}}{{\pi}}\, {self.power(integrand, S.One)} {wave}"

    def _print_Minimum(self, minimum: Expr) -> str:
        return rf"\min_{{\gamma > 0}} {self.show(minimum.args[0].expr)}"

    def _print_Wave(self, wave: Expr) -> str:
        word, rate = type(wave).__name__.removeprefix("Wave").lower(), self.show(wave.args[0].expr)
        return rf"\operatorname{{{word}}}\left[\partial_t u = {rate}\right]"

    _print_WaveSpeed = _print_WaveWidth = _print_WavePushed = _print_Wave

    def _print_erfcx(self, function: Expr) -> str:
        return rf"\operatorname{{erfcx}}\left({self.show(function.args[0])}\right)"

    def _print_exp(self, function: Expr, exp: str | None = None) -> str:
        argument = self.show(function.args[0])
        return rf"\exp\left({argument}\right)" if r"\frac" in argument else f"e^{{{argument}}}"

    def sum_sign(self, total: Expr) -> str:
        index, first, last = map(self.show, total.limits[0])
        if total.limits[0][1] is S.NegativeInfinity:
            return rf"\sum_{{{index}}}"
        return rf"\sum_{{{index}={first}}}^{{{last}}}"

    def _print_Sum(self, total: Expr) -> str:
        return f"{self.sum_sign(total)} {self.power(total.function, S.One)}"
