"""Compilation with numba, and a disk cache that survives edits, damage and read-only installs."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """A writable folder for this exact source, or None if there is none.

    numba notices an edit only in the file that defines a function, not in those it calls,
    so the folder is named by a digest of the whole package.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("FWSYM_CACHE") or platformdirs.user_cache_dir("fwsym")
    folder = Path(root) / f"numba-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def compiled(function: Function, **options: bool) -> Function:
    """Compile a function that releases the GIL and is cached on disk."""
    folder, users_setting = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        jit = numba.njit(nogil=True, error_model="numpy", cache=folder is not None, **options)
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = users_setting


def hot(function: Function) -> Function:
    """Compile a function that allocates nothing, without numba's atomic reference counts."""
    return compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small function that allocates nothing into its callers."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))


def with_cache_repair(call: Callable[[], object]) -> None:
    """Make a first call to compiled code; if that fails, empty the cache and compile afresh."""
    try:
        call()
    except Exception:  # a damaged pickle can raise anything; a real fault recurs below
        if folder := cache_folder():
            shutil.rmtree(folder, ignore_errors=True)
        call()
