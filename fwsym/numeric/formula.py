"""An expression as a function, evaluated to a stated accuracy.

Floats serve where that is safe, and mpmath where it is not.

SymPy lambdifies the elementary part. Each special node (an inverse transform, an integral, a
wave) is evaluated by its own method, and its value is passed in as one more argument.
"""

import numbers
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import mpmath
import numpy as np
import scipy
import sympy
from sympy import Dummy, Expr, Symbol

from ..derivations.core.algebra import collected, factored
from ..derivations.core.symbols import t, z
from ..derivations.pair_correlations.green_nodes import OfWalk, Solved
from ..support.inputs import Array
from .closures import results as closures  # noqa: F401  (it registers its nodes)
from .finite import absorption  # noqa: F401  (likewise)
from .linear_noise import fluctuations, thresholds  # noqa: F401  (likewise)
from .mean_field import continuum, floquet, labels, lattice_front, tips  # noqa: F401  (likewise)
from .network import results  # noqa: F401  (likewise)
from .pair_correlations.green_nodes import green_values
from .pair_correlations.nodes import solved, solved_precisely
from .values import METHODS, MP_LOCK, Compile, Values, mp

_excess = Dummy("x")  # z − 1
_same, _log1p, _expm1, _solved, _ellipkm1 = map(
    sympy.Function, ("same", "log1p", "expm1", "solved", "ellipkm1")
)
WORST_CANCELLATION = 1e5
FLOAT_DIGITS = 13
MOST_GUARD_DIGITS = 700
CHUNK = 4096


SPECIAL = (*METHODS, OfWalk)


def values_of(part: Compile, wanted: Sequence[Expr], values: Values, precise: bool) -> list[Any]:
    """The nodes' values. `part` turns their subexpressions into formulas."""
    of_walks = [x for x in wanted if isinstance(x, OfWalk)]
    if of_walks and precise:
        raise NotImplementedError("a Green's function without a closed form is found in floats")
    found = green_values(part, of_walks, values)
    for node in wanted:
        if node not in found:
            method = next(METHODS[kind] for kind in type(node).__mro__ if kind in METHODS)
            found[node] = method(part, node, values, precise)
    return [found[node] for node in wanted]


def _special(name: str) -> Callable[..., Any]:
    """Looked up on first use, when SciPy loads that part."""
    return lambda *x: getattr(scipy.special, name)(*x)


_ARRAYS = [
    {"same": lambda a, b: 1.0 * (a == b), "solved": solved}
    | {x: _special(x) for x in ("erf", "erfc", "erfcx", "gamma", "polygamma")}
    | {x: _special(x) for x in ("log1p", "expm1", "ellipkm1")}
    | {"factorial": lambda x: scipy.special.gamma(x + 1)},
    "numpy",
]
_PRECISE = [
    {
        "same": lambda a, b: int(abs(a - b) < 0.5),
        "erfcx": lambda x: mp.exp(x * x) * mp.erfc(x),
        "log1p": mp.log1p,
        "expm1": mp.expm1,
        "ellipkm1": lambda x: mp.pi / (2 * mp.agm(1, mp.sqrt(x))),
        "solved": solved_precisely,
    },
    {x: getattr(mp, x) for x in dir(mpmath) if hasattr(mp, x) and not x.startswith("_")},
    "mpmath",
]


def _is_decay(expression: Expr) -> bool:
    return bool(expression.is_Pow and expression.base == z and not expression.exp.is_Integer)


def _is_long_way(expression: Expr) -> bool:
    """A power of 1/z, such as a ring's length, that must not be multiplied out."""
    return bool(expression.is_Pow and expression.base == z and expression.exp.is_negative)


def _without_z(expression: Expr) -> Expr:
    """An expression in terms of z − 1, since z − 1 itself would cancel at small ω."""
    if not expression.has(z):
        return expression
    if _is_decay(expression):
        return sympy.exp(expression.exp * _log1p(_excess))
    if expression.is_Add and (_is_decay(power := 1 - expression) or _is_long_way(power)):
        return -_expm1(power.exp * _log1p(_excess))
    if expression.is_polynomial(z) and not expression.is_Mul and not expression.is_Pow:
        return collected(expression.subs(z, 1 + _excess), _excess)
    return expression.func(*map(_without_z, expression.args))


def _outermost(expression: Expr) -> list[Expr]:
    if isinstance(expression, SPECIAL):
        return [expression]
    return list(dict.fromkeys(node for part in expression.args for node in _outermost(part)))


def _is_exact(total: Expr) -> bool:
    """Whether a sum is an input plus a number, such as N − 1, which loses no digits."""
    rest = total.as_coeff_Add()[1]
    return bool((rest.is_Symbol or (-rest).is_Symbol) and not rest.has(Dummy))


class Formula:
    """`root` is z as an expression in ω, if the expression holds z."""

    def __init__(
        self, expression: Expr, root: Expr | None = None, is_complex: bool = False
    ) -> None:
        self._nodes = {node: Dummy() for node in _outermost(expression)}
        self._root = root
        body = _without_z(expression.xreplace(self._nodes)).replace(sympy.KroneckerDelta, _same)
        body = body.replace(Solved, _solved)
        body = body.replace(sympy.elliptic_k, lambda x: _ellipkm1(factored(1 - x)))
        self._body = body if root is None else body.xreplace({_excess: root - 1})
        self._symbols = sorted(self._body.free_symbols - set(self._nodes.values()), key=str)
        self._parts: dict[Any, Formula] = {}
        self.needs_mpmath = expression.has(sympy.Sum, sympy.Integral)
        self.is_complex = is_complex
        functions = {type(x) for x in self._body.atoms(sympy.core.function.Application)}
        self.is_algebraic = not self._nodes and functions <= {sympy.Abs, _same}

    def _lambdified(self, output: Any, modules: list[Any]) -> Callable[..., Any]:
        # Plain names, so that no user's symbol can reach the generated source.
        inputs = [*self._symbols, *self._nodes.values()]
        plain = {x: Symbol(f"v{number}", **x.assumptions0) for number, x in enumerate(inputs)}
        if modules is _ARRAYS:  # NumPy has no functions of integers beyond 64 bits
            numbers = sympy.Tuple(*output).atoms(sympy.Rational)
            plain_numbers = {x: sympy.Float(x, 17) for x in numbers if max(abs(x.p), x.q) > 2**53}
            output = [part.xreplace(plain_numbers) for part in output]
        renamed = [part.xreplace(plain) for part in output]
        return sympy.lambdify(list(plain.values()), renamed, modules, cse=True)  # type: ignore[no-any-return]

    @cached_property
    def _on_arrays(self) -> Callable[..., Any]:
        return self._lambdified([self._body], _ARRAYS)

    @cached_property
    def _on_numbers(self) -> Callable[..., Any]:
        return self._lambdified([self._body], _PRECISE)

    @cached_property
    def _with_sums(self) -> tuple[Callable[..., Any], list[int]]:
        """The value, and then the terms of every sum in it."""
        sums = [x.args for x in self._body.atoms(sympy.Add) if not _is_exact(x)]
        terms = [term for parts in sums for term in parts]
        return self._lambdified([self._body, *terms], _ARRAYS), [len(parts) for parts in sums]

    def _part(self, expression: Expr) -> "Formula":
        if expression not in self._parts:
            self._parts[expression] = Formula(expression, self._root)
        return self._parts[expression]

    def _arguments(self, values: Values, precise: bool) -> list[Any]:
        special = values_of(self._part, list(self._nodes), values, precise)
        return [*(values[symbol] for symbol in self._symbols), *special]

    def __call__(self, values: Values, precise: bool = False) -> Any:
        function = self._on_numbers if precise else self._on_arrays
        return function(*self._arguments(values, precise))[0]

    def with_cancellation(self, values: Values) -> tuple[Array, Array]:
        """The value, and the largest factor by which a sum in it is smaller than its terms."""
        function, sizes = self._with_sums
        value, *terms = function(*self._arguments(values, False))
        worst, first = np.zeros(()), 0
        for size in sizes:
            parts, first = terms[first : first + size], first + size
            worst = np.fmax(worst, sum(map(np.abs, parts)) / np.abs(sum(parts)))
        return value, worst


def _number(value: Any) -> Any:
    """A float stands for the decimal that it prints as; exact numbers stay exact."""
    if isinstance(value, float):
        return mp.mpf(repr(float(value)))
    if isinstance(value, numbers.Rational):
        return mp.mpf(int(value.numerator)) / int(value.denominator)
    return mp.mpmathify(value)


def _converged(formula: Formula, point: Values, digits: int, nudge: int = 0) -> Any:
    """Raise the precision until two runs agree. `nudge` moves real inputs by 10^−nudge."""
    guard, previous = 10, mp.inf
    while guard <= MOST_GUARD_DIGITS:
        with mp.workdps(digits + guard + 2 * nudge):
            shift = mp.mpf(10) ** -nudge if nudge else 0
            values = {
                x: _number(value) + (0 if x.is_integer else shift)
                if isinstance(x, Symbol)
                else value
                for x, value in point.items()
            }
            value = mp.mpmathify(formula(values, True))
            if not mp.isfinite(value):
                raise ZeroDivisionError
            if abs(value - previous) <= abs(value) / 10**digits and (value != 0 or guard > 100):
                return value
            if guard > 100 and abs(value) < 10.0 ** (-guard // 3) * min(abs(previous), 1):
                return 0 * value  # only rounding is left, and it shrinks with the precision
        guard, previous = 2 * guard + 5, value
    raise ValueError("the value does not settle as the precision grows")


def _value_or_limit(formula: Formula, point: Values, digits: int) -> Any:
    """The value at one point, or its limit where the formula reads 0/0."""
    with suppress(ZeroDivisionError):
        return _converged(formula, point, digits)
    with suppress(ZeroDivisionError):
        near, nearer = (_converged(formula, point, digits, x * (digits + 5)) for x in (4, 8))
        if abs(nearer) <= abs(near) / 10**digits:
            return 0 * nearer
        if abs(nearer - near) <= abs(near) / 10 ** (digits - 1):
            return nearer
    shown = ", ".join(f"{x} = {value}" for x, value in point.items() if isinstance(x, Symbol))
    raise ValueError(f"the result has no finite value at {shown}")


def precise_value(formula: Formula, point: Values, digits: int) -> Any:
    """The same, as a number of mpmath's own context."""
    with MP_LOCK:
        value = _value_or_limit(formula, point, digits)
    return mpmath.mp.convert(value)


def _real_if_close(value: Any, complex_allowed: bool) -> Any:
    if complex_allowed or not hasattr(value, "imag") or value.imag == 0:
        return value if complex_allowed else value.real
    if abs(value.imag) > 1e-9 * abs(value):
        raise ValueError("the result is not real at these parameters; see where it holds")
    return value.real


def _through_complex_roots(formula: Formula, values: Values) -> tuple[Array, Array]:
    """A real value may be a sum of complex conjugates. Any other is left in doubt."""
    widened = {
        x: y + 0j if isinstance(x, Symbol) and not x.is_integer else y for x, y in values.items()
    }
    value, loss = formula.with_cancellation(widened)
    return np.where(np.abs(value.imag) <= 1e-12 * np.abs(value), value.real, np.nan), loss


def in_floats(formula: Formula, arrays: Mapping[Symbol, Array], extra: Values) -> Array:
    """Values on broadcast arrays. Elements that overflow or cancel are done again in mpmath."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    flat = {x: np.broadcast_to(array, shape).ravel() for x, array in arrays.items()}
    is_complex = formula.is_complex or any(map(np.iscomplexobj, flat.values()))
    result = np.full(int(np.prod(shape)), np.nan, complex if is_complex else float)
    doubtful = np.ones(len(result), bool)
    for first in range(0, 0 if formula.needs_mpmath else len(result), CHUNK):
        chunk = slice(first, first + CHUNK)
        values = {x: flat[x][chunk] if arrays[x].ndim or x == t else arrays[x] for x in flat}
        with np.errstate(all="ignore"):
            value, loss = formula.with_cancellation({**extra, **values})
            if formula.is_algebraic and not is_complex and np.isnan(value).any():
                value, loss = _through_complex_roots(formula, {**extra, **values})
        result[chunk] = value if is_complex else np.real(value)
        doubtful[chunk] = ~np.isfinite(value) | (loss > WORST_CANCELLATION)
    for index in np.flatnonzero(doubtful):
        point = {**extra, **{x: array[index].item() for x, array in flat.items()}}
        try:
            result[index] = _real_if_close(precise_value(formula, point, FLOAT_DIGITS), is_complex)
        except NotImplementedError as limit:
            if not np.isfinite(result[index]):
                raise ValueError(f"no value was found at these parameters: {limit}") from None
    return np.asarray(result.reshape(shape) + 0.0)  # never −0


def in_mpmath(formula: Formula, inputs: Mapping[Symbol, Any], extra: Values, digits: int) -> Array:
    """An array of mpmath numbers, each correct to `digits` digits."""
    arrays = np.broadcast_arrays(*(np.asarray(value, object) for value in inputs.values()))
    result = np.empty(arrays[0].shape if arrays else (), object)
    for index in np.ndindex(result.shape):
        point = {x: array[index] for x, array in zip(inputs, arrays, strict=True)}
        is_complex = formula.is_complex or any(complex(value).imag for value in point.values())
        try:
            value = precise_value(formula, {**extra, **point}, digits)
        except NotImplementedError as limit:
            raise ValueError(f"digits is not available here: {limit}") from None
        result[index] = _real_if_close(value, is_complex)
    return result


cached_formula = lru_cache(maxsize=256)(Formula)
