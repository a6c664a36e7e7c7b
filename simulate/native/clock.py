"""A clock that stands still while engines compile, for estimates of the time that is left."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_pauses: list[float] = []


@contextmanager
def paused() -> Iterator[None]:
    started = time.monotonic()
    yield
    _pauses[:] = [sum(_pauses) + time.monotonic() - started]


def working_time() -> float:
    return time.monotonic() - sum(_pauses)
