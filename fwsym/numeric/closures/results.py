"""The nodes of a closure's results. Those that ask for one solution share it."""

import importlib
from functools import cache, lru_cache

import numpy as np
from sympy import Expr
from threadpoolctl import ThreadpoolController

from ...derivations.closures import nodes
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, evaluates, tabulated
from .integration import NoSolution
from .invasion import invasion
from .persistence import persistence
from .solutions import Found, Solver

IN_FLOATS = "the solution of a closure"
THRESHOLDS = {"invasion": invasion, "persistence": persistence}
SLIGHT, SAME_VALUE = 1e-4, 1e-6


@cache
def _thread_pools() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # it brings a pool of its own
    return ThreadpoolController()


def _solver(key: CacheKey) -> Solver:
    packed, *given = key.arguments[0]
    values = (float(key.value(x, {})) for x in given)
    return Solver(packed.content, dict(zip(packed.content.symbols, values, strict=True)), key.part)


@lru_cache(maxsize=256)
def _found(key: CacheKey, asked: str | tuple[float, ...]) -> Found | ValueError:
    """A threshold by its name, or the solution at some times."""
    solver = _solver(key)
    try:
        # Threads gain nothing on such small products, and on busy cores they wait for each other.
        with _thread_pools().limit(limits=1, user_api="blas"):
            if isinstance(asked, str):
                return THRESHOLDS[asked](solver)
            return solver.at_rest() if asked == (np.inf,) else solver.in_time(np.array(asked))
    except ValueError as refusal:  # each species would otherwise search again
        return refusal


def _solution(key: CacheKey, asked: str | Array) -> Found:
    found = _found(key, asked if isinstance(asked, str) else tuple(np.unique(asked).tolist()))
    if isinstance(found, ValueError):
        raise found
    return found


@evaluates(nodes.OfSolution, in_floats=IN_FLOATS)
def of_solution(part: Compile, node: Expr, values: Values) -> Array:
    def rows(key: CacheKey, species: Array, times: Array) -> Array:
        try:
            found = _solution(key, times).values[np.unique(times, return_inverse=True)[1]]
        except NoSolution as failure:
            swept = sorted(f"{x} = {y:g}" for x, y in key.point if np.size(values[x]) > 1)
            where = f"at {', '.join(swept)}, " if swept else ""
            raise NoSolution(f"{where}{failure}", failure.time) from None
        return found[:, int(node.measure == "variance"), species[0]]

    return tabulated(rows, part, node, values, True)


@evaluates(nodes.FirstFault, in_floats=IN_FLOATS)
def first_fault(part: Compile, node: Expr, values: Values) -> Array:
    def rows(key: CacheKey, kind: Array, times: Array) -> Array:
        return _solution(key, times).faults[kind]

    return tabulated(rows, part, node, values, True)


@evaluates(nodes.RingError, in_floats=IN_FLOATS)
def ring_error(part: Compile, node: Expr, values: Values) -> Array:
    def rows(key: CacheKey, times: Array) -> Array:
        is_threshold = node.args[0][0].content.parameter is not None
        error = _solution(key, "persistence" if is_threshold else times).error
        return np.array([error if error > SLIGHT else np.nan])

    return tabulated(rows, part, node, values, True)


@evaluates(nodes.ClosureThreshold, in_floats=IN_FLOATS)
def threshold(part: Compile, node: Expr, values: Values) -> Array:
    return tabulated(lambda key: _solution(key, node.measure).values, part, node, values, True)


@evaluates(nodes.Mismatch, in_floats=IN_FLOATS)
def mismatch(part: Compile, node: Expr, values: Values) -> Array:
    found, formula = (part(x)(values) for x in node.args)
    return np.where(np.isclose(formula, found, SAME_VALUE, SAME_VALUE / 100), 0.0, 1.0)
