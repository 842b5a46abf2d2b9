"""Whether all ranks see the same files. A collective open of a file that one of them cannot see never returns."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..parallel.communicator import Communicator
from . import atomic

# A network file system can take a moment to show one node what another has made.
_PATIENCE_SECONDS = 3.0


def blind_hosts(comm: Communicator, path: Path, is_right: Callable[[Path], bool] = os.path.exists) -> list[str]:
    """The hosts that do not find the file which rank 0 has at this path."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not (seen := is_right(path)) and comm.rank > 0 and time.monotonic() < deadline:
        time.sleep(0.1)
        # Listing a folder makes NFS ask its server again.
        with suppress(OSError):
            os.listdir(path.parent)
    return comm.hosts(not seen) if comm.reduce((), [not seen])[0] else []


def blind_to_folder(comm: Communicator, folder: Path) -> list[str]:
    """Another node may have a folder of its own by the same name, so this looks for a new file."""

    def make() -> Path:
        probe = atomic.draft_for(folder / "probe")
        probe.touch()
        return probe

    probe = comm.on_root(make)
    hosts = blind_hosts(comm, probe)
    comm.on_root(probe.unlink)
    return hosts


def unshared(comm: Communicator, path: Path, hosts: list[str]) -> InputError:
    names = ", ".join(hosts[:8]) + (f" and {len(hosts) - 8} more" if len(hosts) > 8 else "")
    where, home = comm.broadcast((os.path.abspath(path), comm.hosts()[0]))
    return InputError(
        f"{where} on {home} cannot be seen from {names}. Use a folder on a file system that all the nodes share, and "
        "start every rank in the same working folder."
    )
