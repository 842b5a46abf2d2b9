"""The cores, memory and cache folder that this process may use."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path


def usable_cores() -> frozenset[int]:
    if sys.platform == "linux":
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def thread_count(node: Sequence[frozenset[int]], me: int) -> int:
    """This rank's share of its cores, given the cores of every rank on the node."""
    count = len(node[me]) // sum(1 for cores in node if cores & node[me])
    if quota := _core_quota():
        count = min(count, quota // len(node))
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        if os.environ.get(name, "").isdigit():
            count = min(count, int(os.environ[name]))
    return max(1, count)


def available_memory() -> int:
    """Bytes that can still be had on this node, within the limits of a container or a batch job."""
    import psutil

    limits = [int(words[0]) for words in _cgroup("memory.max", "memory.limit_in_bytes") if words[0].isdigit()]
    return min([psutil.virtual_memory().available, *limits])


@cache
def cache_folder() -> Path:
    """Where compiled kernels and transform plans are kept: the first of these that can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid()
    for choice in (
        os.environ.get("PFC_MPI_CACHE"),
        f"{home}/pfc_mpi",
        f"{tempfile.gettempdir()}/pfc_mpi-{user}",
    ):
        if choice and not choice.startswith("~"):
            with suppress(OSError):
                os.makedirs(choice, mode=0o700, exist_ok=True)
                # Machine code is loaded from here, so it must be nobody else's folder.
                if os.stat(choice).st_uid == user and os.access(choice, os.W_OK):
                    return Path(choice)
    return Path(tempfile.mkdtemp(prefix="pfc_mpi-"))


@cache
def _core_quota() -> int | None:
    quotas = [int(words[0]) // int(words[1]) for words in _cgroup("cpu.max") if words[0].isdigit()]
    return max(1, min(quotas)) if quotas else None


def _cgroup(*names: str) -> Iterator[list[str]]:
    """The words of these control files, in this process's control groups and their parents."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            if controller in ("", "memory"):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    for file in (Path("/sys/fs/cgroup", controller, folder, name) for name in names):
                        if file.exists():
                            yield file.read_text().split()
