"""Runs the command in a process of its own."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from fwsym.cli import main


def _as_the_command(words, directory, streams):
    os.chdir(directory)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["fwsym", *words]
    main()


def finished(*words, cwd=".", **options):
    """The command's outcome. A fork of a process that has loaded the libraries saves seconds."""
    words = [*map(str, words)]
    if options or sys.platform != "linux":
        command = [sys.executable, "-m", "fwsym", *words]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=900, cwd=cwd, **options
        )
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload(["fwsym.check_and_report", "fwsym.cli", "pytest"])
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, x) for x in ("stdout", "stderr")]
        child = forks.Process(target=_as_the_command, args=(words, Path(cwd).resolve(), streams))
        child.start()
        child.join(900)
        child.kill()
        printed = (x.read_text(encoding="utf-8") for x in streams)
        return subprocess.CompletedProcess(words, child.exitcode, *printed)
