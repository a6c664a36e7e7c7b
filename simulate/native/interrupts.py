"""While native code compiles or runs, Ctrl-C is held back and the clock for forecasts stops."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_pauses: list[float] = []


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def deferred_interrupt() -> Iterator[Callable[[], None]]:
    """Ctrl-C takes effect at the end, or earlier where the function that this gives is called."""
    handler, pressed = signal.getsignal(signal.SIGINT), list[FrameType | None]()
    if not callable(handler) or not _in_main_thread():
        yield lambda: None
        return

    def deliver() -> None:
        if pressed and _in_main_thread():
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
    yield
    _pauses[:] = [sum(_pauses) + time.monotonic() - started]


def working_time() -> float:
    return time.monotonic() - sum(_pauses)
