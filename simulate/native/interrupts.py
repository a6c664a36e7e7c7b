"""While native code compiles or runs, Ctrl-C is held back and the clock for forecasts stops."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_pauses: list[float] = []
_under_way: list[float] = []  # when each pause began that has not ended


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], None]]:
    """Ctrl-C takes effect at the end, or earlier where the function that this gives is called."""
    handler, pressed = signal.getsignal(signal.SIGINT), list[FrameType | None]()
    if not callable(handler) or not in_main_thread():
        yield lambda: None
        return

    def deliver() -> None:
        if pressed and in_main_thread():
            frame = pressed[-1]
            pressed.clear()
            handler(signal.SIGINT, frame)

    signal.signal(signal.SIGINT, lambda number, frame: pressed.append(frame))
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()


@contextmanager
def paused() -> Iterator[None]:
    started = time.monotonic()
    _under_way.append(started)
    try:
        yield
    finally:
        _under_way.remove(started)
        _pauses[:] = [sum(_pauses) + time.monotonic() - started]


def is_compiling() -> bool:
    return bool(_under_way)


def working_time() -> float:
    return min(_under_way, default=time.monotonic()) - sum(_pauses)
