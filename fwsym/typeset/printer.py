"""SymPy expressions in a physicist's notation, with the usual signs and order of terms."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import sympy
from sympy import Add, Expr, Mul, Rational, S
from sympy.printing.latex import LatexPrinter

from ..derivations.core import nodes, symbols
from ..derivations.core.symbols import Internal, N, i, j, jump, k, lam, p, q, s, t, u, y, z
from .lettering import Lettering, letters
from .text import literal_latex

Power = tuple[Expr, Expr]
# Sums are written so that they are positive at typical values: 1 − λ, N − 1, z − 1.
TYPICAL = {"N": 20, "z": 2, "p": 3, "n": 3, "k": 2, "t": 10**8, "y": -1, "L": 10}
SMALL = Rational(1, 3)
EARLY = ("mu", "D", "N", "m", "lam", "s")
LATE = ("z", "u", "du", "ddu", "omega", "t", "eta")
LARGE = (N, z, p, q, i, j, k, jump, y)
COMPOUND = (sympy.Function, nodes.Notation, sympy.Sum, sympy.Product, sympy.Integral)
LAST = (sympy.KroneckerDelta, nodes.WhiteNoise, nodes.Partial)  # no sum is turned to start with one
NAMES = {
    "dispersal_length": r"\kappa_d",
    "dx": r"\Delta x",
    "du": "u'",
    "ddu": "u''",
    "u0": "u_0",
    "total": r"n_{\mathrm{tot}}",
    "tip_decay": r"\gamma",
    "wave_number": "k",
    "wave_number_j": "k'",
}
WORDS = (r"\mathrm", r"\text")


def _name(symbol: Any) -> str:
    return str(symbol.base.label if symbol.is_Indexed else getattr(symbol, "name", ""))


@lru_cache(maxsize=4096)
def _looks_negative(total: Expr) -> bool:
    """Whether a sum reads better with its sign changed."""
    signs = [term.could_extract_minus_sign() for term in total.args]
    if all(signs) or not any(signs) or total.has(*COMPOUND):
        return all(signs)
    count = 3 if total.has(N) else SMALL
    value = total.xreplace(
        {x: count if _name(x) == "n" else SMALL for x in total.atoms(sympy.Indexed)}
    )
    roots = {x: 3 for x in value.atoms(nodes.Letter) if x.name.startswith("w")}  # of a spectrum
    value = value.xreplace({x: TYPICAL.get(_name(x), SMALL) for x in value.free_symbols} | roots)
    return bool(S(value).is_negative)


def _is_reversed(total: Expr, term: Expr) -> bool:
    """The same for a factor of a term. In n(n − 1) the count is not the 0 or 1 of a single site."""
    if shifted := [x for x in Mul.make_args(term) if isinstance(x, nodes.Probability) and x.args]:
        # A rate in the master equation keeps the sign that it has before its counts are shifted.
        shifts = shifted[0].args
        back = {site: site - shift for site, shift in zip(shifts[::2], shifts[1::2], strict=True)}
        return _is_reversed(total.xreplace(back), (term / shifted[0]).xreplace(back))
    number, rest = total.as_coeff_Add()
    sign, count = rest.as_coeff_Mul()
    is_count = count.is_Indexed and not count.base.label.name.startswith("u")
    if is_count and number * sign < 0 and count in Mul.make_args(term):
        return bool(sign < 0)
    return _looks_negative(total)


def signed_factors(term: Expr) -> tuple[Expr, list[Power]]:
    """A product as its number and its powers in order, with no factor that looks negative."""
    number, powers, waiting = S.One, dict[Expr, Expr](), list(Mul.make_args(term))
    while waiting:
        factor = waiting.pop()
        base, power = factor.args if factor.is_Pow else (factor, S.One)
        if factor.is_Rational:
            number *= factor
        elif factor.is_Float and factor < 0:
            number, waiting = -number, [*waiting, -factor]
        elif factor.is_Mul:
            waiting += factor.args
        elif base.is_Add and power.is_Integer and _is_reversed(base, term):
            number, powers[-base] = number * (-1) ** abs(power), powers.get(-base, 0) + power
        elif isinstance(factor, nodes.Mean | nodes.Slope) and signed_factors(base.args[0])[0] < 0:
            number, powers[base.func(-base.args[0], *base.args[1:])] = -number, power
        else:
            powers[base] = powers.get(base, 0) + power
    return number, sorted((x for x in powers.items() if x[1] != 0), key=lambda x: _rank(x[0]))


@lru_cache(maxsize=4096)
def _rank(base: Expr) -> tuple[int, int, str]:
    """Constants, parameters, sums of them, variables, and last whatever is long."""
    name, size = _name(base), sympy.count_ops(base)
    if isinstance(base, sympy.KroneckerDelta | nodes.Weight):
        return 1, 0, str(base)
    if name in ("du", "ddu"):
        return 7, 0, name
    if base.has(*COMPOUND):
        return 6, size, str(base)
    if base.is_number:
        return 0, 0, str(base)
    if base.is_Add:
        return 5 if base.has(sympy.Indexed, z, u, t) else 3, size, str(base)
    if base.is_Symbol and name not in LATE and not isinstance(base, nodes.Letter):
        return 2, EARLY.index(name) if name in EARLY else len(EARLY), name
    return 4, LATE.index(name) if name in LATE else 0, str(base)


def ordered_terms(total: Expr) -> list[Expr]:
    """Series by falling powers of t, 1 + s but N − 1, deltas last, and a plus sign first."""
    all_small, waves = not total.has(*LARGE), symbols.wave_numbers

    def order(term: Expr) -> tuple[Any, ...]:
        powers = {x: power for x, power in term.as_powers_dict().items() if power.is_number}
        leads = term.is_Number and (all_small or (term > 0 and total.has(sympy.Abs, t)))
        return (
            term.has(nodes.Remainder),
            powers.get(symbols.eta, 0),
            term.has(sympy.KroneckerDelta, nodes.WhiteNoise, nodes.Probability()),
            max((len(x.args) for x in term.atoms(nodes.Partial)), default=0),
            sum(power for x, power in powers.items() if isinstance(x, sympy.sin) and x.has(*waves)),
            -powers.get(t, 0),
            not leads,
            sum(abs(powers.get(x, 0)) for x in (s, lam) if all_small),
            term.has(nodes.InverseLaplace, sympy.Integral, nodes.Fourier),
        )

    terms = sorted(total.as_ordered_terms(), key=order)
    positive = [x for x in terms if signed_factors(x)[0] > 0 and not x.has(*LAST)]
    if total.has(nodes.Remainder):  # a series keeps its order
        return terms
    return positive[:1] + [term for term in terms if term not in positive[:1]]


def side_by_side(factors: Iterable[str]) -> str:
    """A product. TeX drops spaces, so digits and words would run together without a mark."""
    shown = ""
    for factor in filter(None, factors):
        gap = " "
        if not shown.strip("-") or shown.endswith(r"\times"):
            gap = " " if shown else ""
        elif factor[0].isdigit() or (shown[-1].isdigit() and factor.startswith(r"\frac")):
            gap = r" \cdot "
        elif factor.startswith(WORDS) or re.search(r"\\(mathrm|text)\{[^{}]*\}$", shown):
            gap = r"\, "
        shown += gap + factor
    return shown


class Printer(LatexPrinter):  # type: ignore[misc]
    """SymPy dispatches on the names of these methods."""

    def __init__(self, lettering: Lettering) -> None:
        super().__init__({"imaginary_unit": "ri", "ln_notation": True})  # an italic i is a site
        self.lettering, self._sums = lettering, dict[Expr, str]()

    def _print(self, expression: Any, **options: Any) -> Any:
        if isinstance(expression, nodes.Node):
            return expression.typeset(self)
        shown = super()._print(expression, **options)
        if isinstance(expression, sympy.Function):  # repository browsers refuse \operatorname
            return shown.replace(r"\operatorname{", r"\mathrm{")
        return shown

    def ours(self, latex: str) -> str:
        return self.lettering.ours(latex)

    def field(self, name: str) -> str:
        """The letter of a field, which a site's subscript can follow."""
        shown = letters(name)
        return f"{{{shown}}}" if "_{" in shown else shown

    def show(self, expression: Any) -> str:
        """A sum is measured before it is placed, at every depth, so its form is kept."""
        if not isinstance(expression, Add):
            return str(self._print(expression))
        if expression not in self._sums:
            self._sums[expression] = str(self._print(expression))
        return self._sums[expression]

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if isinstance(symbol, nodes.Notation | nodes.Letter):
            return self.lettering.ours(symbol.name)
        if isinstance(symbol, Internal):
            return self.lettering.ours(NAMES.get(symbol.name) or letters(symbol.name))
        return self.lettering.theirs.get(symbol) or letters(symbol.name)

    def _print_Indexed(self, count: Any) -> str:
        label = count.base.label
        name = self.lettering.theirs.get(label) or self.ours(label.name)
        if "_{" in name:  # a subscript of its own would run into the site's
            name = rf"\mathrm{{{literal_latex(label.name)}}}"
        return f"{name}_{{{','.join(map(self.index, count.indices))}}}"

    def index(self, index: Expr) -> str:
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
        if exponent == 1:
            is_loose = base.is_Add or shown.startswith("-")
            return rf"\left({shown}\right)" if is_loose and not alone else shown
        if exponent == S.Half:
            return rf"\sqrt{{{shown}}}"
        if isinstance(base, sympy.sin | sympy.sinh | sympy.gamma):
            return str(self._print(base, exp=self.show(exponent)))
        is_plain = base.is_Atom and not re.search(r"['/ ^-]|\\frac", shown)
        if not (is_plain or getattr(base, "is_enclosed", False)):
            shown = rf"\left({shown}\right)"
        flat = f"{exponent.p}/{exponent.q}" if exponent.is_Rational and exponent.q > 1 else None
        return f"{shown}^{{{flat or self.show(exponent)}}}"

    def product(self, number: int, pairs: list[Power], alone: bool = True) -> str:
        alone = alone and number == 1 and len(pairs) == 1
        lead = "" if number == 1 and pairs else str(number)
        return side_by_side([lead, *(self.power(*pair, alone) for pair in pairs)])

    def fraction(self, number: Expr, pairs: list[Power], roots: list[Power]) -> str:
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

    def _is_tall(self, factor: Expr) -> bool:
        """Whether a factor is better placed beside a fraction than in its numerator."""
        plain = factor.replace(sympy.Abs, lambda inside: inside)
        if plain.has(*COMPOUND, sympy.Indexed, symbols.du, symbols.ddu):
            return True
        return bool(factor.is_Add and (r"\frac" in self.show(factor) or len(factor.args) > 5))

    def split_product(self, term: Expr) -> tuple[str, list[Power]]:
        """A product as its signed prefactor, and the long factors that follow the fraction bar."""
        number, pairs = signed_factors(term)
        # Roots of a complex number must stay apart, or the branch cut moves.
        roots = [x for x in pairs if abs(x[1]) == S.Half and not x[0].has(symbols.root)]
        pairs = [pair for pair in pairs if pair not in roots]
        tall_below = any(power.is_negative and x.has(sympy.exp, nodes.Mean) for x, power in pairs)
        after = [x for x in pairs if not (x[1].is_negative or tall_below) and self._is_tall(x[0])]
        before = self.fraction(abs(number), [pair for pair in pairs if pair not in after], roots)
        sign = "-" if number < 0 else ""
        return sign + ("" if before == "1" and after else before), after

    def _print_Mul(self, term: Expr) -> str:
        before, after = self.split_product(term)
        return side_by_side([before, *(self.power(*pair) for pair in after)])

    _print_Pow = _print_Mul

    def _print_KroneckerDelta(self, delta: Expr, exp: str | None = None) -> str:
        indices = sorted(delta.args, key=lambda x: bool(x.is_number))
        return rf"\delta_{{{','.join(map(self.index, indices))}}}"

    def _print_Piecewise(self, cases: Expr) -> str:
        if len(cases.args) == 1:
            value, condition = map(self.show, cases.args[0].args)
            return rf"{value} \quad \text{{if }} {condition}"
        rows = (
            rf"{self.show(value)} & "
            + (
                r"\text{otherwise}"
                if condition == S.true
                else rf"\text{{if }} {self.show(condition)}"
            )
            for value, condition in cases.args
        )
        return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"

    def _print_Tuple(self, entries: Expr) -> str:
        return r"\left(" + r",\ ".join(map(self.show, entries)) + r"\right)"

    def _print_MatrixBase(self, matrix: Expr) -> str:
        rows = (" & ".join(map(self.show, row)) for row in matrix.tolist())
        return r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"

    def _print_Relational(self, relation: Expr) -> str:
        is_reversed = relation.rhs == 0 and signed_factors(relation.lhs)[0] < 0
        return str(super()._print_Relational(relation.reversedsign if is_reversed else relation))

    def _print_And(self, conditions: Expr) -> str:
        shown = sorted((self.show(x), isinstance(x, sympy.Or)) for x in conditions.args)
        return r" \text{ and } ".join(rf"\left({x}\right)" if is_or else x for x, is_or in shown)

    def _print_Or(self, conditions: Expr) -> str:
        shown = sorted((self.show(x), isinstance(x, sympy.And)) for x in conditions.args)
        return r" \text{ or } ".join(rf"\left({x}\right)" if is_and else x for x, is_and in shown)

    def _print_besseli(self, function: Expr, exp: str | None = None) -> str:
        order, argument = map(self.show, function.args)
        letter = "I" if self.lettering.ours("I") == "I" else r"\mathrm{I}"
        return rf"{letter}_{{{order}}}\left({argument}\right)"

    def _print_elliptic_k(self, function: Expr, exp: str | None = None) -> str:
        return rf"\mathrm{{K}}\left({self.show(function.args[0])}\right)"

    def _print_Mod(self, remainder: Expr, exp: str | None = None) -> str:
        return rf"\left({self.index(remainder.args[0])} \bmod {self.show(remainder.args[1])}\right)"

    def _print_exp(self, function: Expr, exp: str | None = None) -> str:
        argument = self.show(function.args[0])
        if r"\frac" in argument:
            return rf"\exp\left({argument}\right)"
        return f"{self.lettering.ours('e')}^{{{argument}}}"

    def sum_sign(self, total: Expr) -> str:
        index, first, last = map(self.show, total.limits[0])
        if total.limits[0][1] is S.NegativeInfinity:
            return rf"\sum_{{{','.join(self.show(x[0]) for x in total.limits)}}}"
        return rf"\sum_{{{index}={first}}}^{{{last}}}"

    def _print_Sum(self, total: Expr) -> str:
        return f"{self.sum_sign(total)} {self.power(total.function, S.One)}"

    def _print_Product(self, product: Expr) -> str:
        index, first, last = map(self.show, product.limits[0])
        return rf"\prod_{{{index}={first}}}^{{{last}}} {self.power(product.function, S.One)}"
