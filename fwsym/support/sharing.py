"""A list of jobs, shared with a second process.

SymPy and numba's compiler each hold Python's lock, so threads cannot overlap them. The standard
process pools would import the user's script again, which runs it twice if it has no guard.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from .progress import Update

LAUNCH = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)


@dataclass(frozen=True)
class Job:
    """One that is `portable` may run in either process, so its result must pickle."""

    label: str
    work: Callable[[], Any]
    portable: bool = False
    cost: float = 1.0  # rough, and only for the estimate of the time that is left


Listing = Callable[[], Sequence[Job]]  # it must pickle, and give the same jobs in each process


def serve() -> None:
    """The second process. A job that fails here is repeated by the first, which reports it."""
    gc.set_threshold(50_000)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(Exception):
        jobs = pickle.load(sys.stdin.buffer)()
        while True:
            answers.write(pickle.dumps(jobs[pickle.load(sys.stdin.buffer)].work()))
            answers.flush()
    os._exit(0)


def _feed(
    helper: subprocess.Popen[bytes], listing: Listing, waiting: deque[int], done: dict[int, Any]
) -> None:
    assert helper.stdin and helper.stdout
    with suppress(Exception), helper.stdin, helper.stdout:  # none is left, or the helper has ended
        pickle.dump(sys.path, helper.stdin)
        pickle.dump(listing, helper.stdin)
        while True:
            pickle.dump(number := waiting.popleft(), helper.stdin)
            helper.stdin.flush()
            done[number] = pickle.load(helper.stdout)


@contextmanager
def _helped(listing: Listing, waiting: deque[int], done: dict[int, Any]) -> Iterator[None]:
    """On leaving, it waits for the helper's last job, or after an error stops it."""
    try:
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", LAUNCH],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for this process to act on
        )
    except OSError:
        yield
        return
    feeder = threading.Thread(target=_feed, args=(helper, listing, waiting, done), daemon=True)
    try:
        feeder.start()
        yield
        feeder.join()
    finally:
        helper.kill()
        helper.wait()


def shared(listing: Listing, is_helped: bool, update: Update) -> list[Any]:
    """The results in order. The helper takes portable jobs from the front, and we from the back."""
    jobs, done = listing(), dict[int, Any]()
    waiting = deque(number for number, job in enumerate(jobs) if job.portable)

    def do(number: int) -> None:
        spent = sum(job.cost for number, job in enumerate(jobs) if number in done)
        update(spent / sum(job.cost for job in jobs), jobs[number].label)
        done[number] = jobs[number].work()

    def from_the_back() -> Iterator[int]:
        with suppress(IndexError):
            while True:
                yield waiting.pop()

    with _helped(listing, waiting, done) if is_helped else nullcontext():
        for number, job in enumerate(jobs):
            if not job.portable:
                do(number)
        for number in from_the_back():
            do(number)
    for number in sorted(set(range(len(jobs))) - done.keys()):
        do(number)
    return [done[number] for number in range(len(jobs))]
