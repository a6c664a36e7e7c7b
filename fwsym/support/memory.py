"""How much memory this process may still take, under every limit that can be read."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# By controller, for versions 2 and 1: the files with the limit and the use, and the file cache.
ACCOUNTS = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def _room_in(group: Path, controller: str) -> int:
    """Cached files count as used, but give way when the memory is needed."""
    limit, usage, caches = ACCOUNTS[controller]
    room = int((group / limit).read_text())
    with suppress(OSError):
        room -= int((group / usage).read_text())
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        room += sum(int(counts.get(name, 0)) for name in caches)
    return room


def _cgroup_rooms() -> Iterator[int]:
    """SLURM limits a parent of the process's group, and a container may see only the root."""
    try:
        memberships = [line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        for controller in ACCOUNTS.keys() & controllers.split(","):
            own = Path(name.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such group, or no limit
                    yield _room_in(CGROUPS / controllers / group, controller)


def _rooms() -> Iterator[tuple[int, str]]:
    yield psutil.virtual_memory().available, "on this machine"
    for room in _cgroup_rooms():
        yield room, "under this job's or container's limit"
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken, flag in (
            (psutil.RLIMIT_AS, used.vms, "-v"),
            (psutil.RLIMIT_DATA, used.data, "-d"),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken, f"under ulimit {flag}"


def refuse_if_too_large(needed: float, task: str, remedy: str) -> None:
    if needed < 2**20:  # not worth reading the limits, for each point of a sweep
        return
    room, where = min(_rooms())
    if needed > room:
        raise ValueError(
            f"{task} needs about {needed / 2**30:,.2f} GiB of memory, and "
            f"{max(room, 0) / 2**30:,.2f} GiB are free {where}; {remedy}"
        )
