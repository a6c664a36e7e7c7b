"""Compilation with numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .cache import keep_on_disk
from .clock import paused
from .interrupts import deferred_interrupt

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: bool) -> Function:
    """Compile a function that releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **OPTIONS, **options)(function)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def hot(function: Function) -> Function:
    """Compile a function that allocates nothing, without numba's atomic reference counts."""
    return compiled(function, _nrt=False)


def inlined(function: Function, **options: bool) -> Function:
    """Compile a small function that allocates nothing into its callers."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **OPTIONS, **options)(function))


# The same three for functions of large tuples, whose entry from Python would take longest to
# compile. They have none, so only compiled code may call them.
def inner_allocating(function: Function) -> Function:
    return compiled(function, no_cpython_wrapper=True)


def inner(function: Function) -> Function:
    return compiled(function, _nrt=False, no_cpython_wrapper=True)


def inner_inlined(function: Function) -> Function:
    return inlined(function, no_cpython_wrapper=True)


class _BeforeEachPass(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def on_start(self, compiler_pass: Any) -> None:
        self._call()

    def on_end(self, compiler_pass: Any) -> None:
        pass


@contextmanager
def compiling() -> Iterator[None]:
    """Ctrl-C acts between the compiler's passes. Within one, LLVM's callbacks would swallow it."""
    with (
        paused(),
        deferred_interrupt() as deliver,
        event.install_listener("numba:run_pass", _BeforeEachPass(deliver)),
    ):
        yield
