"""Compilation with numba.

The compiled code is cached on disk, in a way that survives edits, damage, full disks and read-only
installs.
"""

import hashlib
import importlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

from .interrupts import deferred_interrupt, paused

OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
PRIVATE_MODULES = ("caching", "serialize")
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """A writable folder for this exact source, or None if there is none.

    numba notices an edit only in the file that defines a function, not in those it calls,
    so the folder is named by a digest of the whole package.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("FWSYM_CACHE") or platformdirs.user_cache_dir("fwsym")
    folder = Path(root) / f"numba-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _VerifiedFiles:
    """Stands in for numba's index and data files, whose machine code it would run unverified.

    Each signature has one file, which starts with the SHA-256 of the rest.
    """

    def __init__(self, folder: Path, name: str, dumps: Callable[[Any], bytes]) -> None:
        self._folder, self._name, self._dumps = folder, name, dumps

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        if content[:32] != hashlib.sha256(content[32:]).digest():
            return None
        stored_key, code = pickle.loads(content[32:])
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        content, partial = self._dumps((key, code)), self._folder / f"{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


def _verified_cache(function: Callable[..., Any], folder: Path) -> Any:
    """numba has no public way to give it other files, so this fails if its names have changed."""
    caching, serialize = (importlib.import_module(f"numba.core.{x}") for x in PRIVATE_MODULES)

    class Verified(caching.FunctionCache):  # type: ignore[misc, name-defined]
        """What cannot be loaded or saved, as on a full disk, is compiled again."""

        def load_overload(self, *arguments: Any) -> Any:
            with suppress(Exception):
                return super().load_overload(*arguments)

        def save_overload(self, *arguments: Any) -> None:
            with suppress(Exception):
                super().save_overload(*arguments)

    found = Verified(function)
    name = f"{function.__module__}.{function.__name__}"
    _replace_private(found, "_cache_file", _VerifiedFiles(folder, name, serialize.dumps))
    return found


def _replace_private(owner: Any, name: str, value: Any) -> None:
    getattr(owner, name)
    setattr(owner, name, value)


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a numba function, if there is anywhere to and numba still allows it."""
    if (folder := cache_folder()) is None:
        return
    # numba's cache wants a folder of its own choosing, which must not be the installed package.
    users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with suppress(Exception):
            _replace_private(dispatcher, "_cache", _verified_cache(dispatcher.py_func, folder))
    finally:
        numba.config.CACHE_DIR = users_setting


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
    if numba.config.DISABLE_JIT:
        raise ValueError("the simulators need numba's compiler; unset NUMBA_DISABLE_JIT")
    with (
        paused(),
        deferred_interrupt() as deliver,
        event.install_listener("numba:run_pass", _BeforeEachPass(deliver)),
    ):
        yield
