"""Jobs that are shared with a second process."""

import os
import sys
import time
from functools import partial

import pytest

from fwsym.support.sharing import Job, shared


def _mark(path):
    path.touch()
    return os.getpid()


def _await(path):
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()


def _crash_unless_in(process, path):
    if _mark(path) != process:
        os._exit(1)
    return process


def _jobs(portable, path):
    """Our own job lasts until the helper has begun the other."""
    return [Job("ours", partial(_await, path)), Job("either", partial(portable, path), True)]


def _fail(path):
    _mark(path)
    raise ValueError("the job's own complaint")


def results(portable, tmp_path):
    return shared(partial(_jobs, portable, tmp_path / "begun"), True, lambda *given: None)


def test_the_helper_takes_a_job_and_ends(tmp_path):
    ours, theirs = results(_mark, tmp_path)
    assert ours == os.getpid() != theirs
    with pytest.raises(ProcessLookupError):
        os.kill(theirs, 0)


def test_the_job_of_a_helper_that_dies_is_repeated(tmp_path):
    assert results(partial(_crash_unless_in, os.getpid()), tmp_path) == [os.getpid()] * 2


def test_an_error_is_raised_here_and_printed_nowhere(tmp_path, capfd):
    with pytest.raises(ValueError, match="own complaint"):
        results(_fail, tmp_path)
    assert not capfd.readouterr().err


def test_it_works_without_a_helper(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    jobs = [Job("", partial(int, x), x > 0) for x in range(3)]
    assert shared(lambda: jobs, True, lambda *given: None) == [0, 1, 2]
