"""One HDF5 file from the blocks of many ranks.

Rank 0 lays the file out alone and reserves its disk space. So a full disk is found before any collective call, in
which a failure on one rank could hang the rest; and the collective and the in-turn writer fill the very same file.
"""

import errno
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..parallel.communicator import Communicator
from ..spectral.layout import Block
from .sharing import blind_hosts, unshared

Arrays = Mapping[str, tuple[np.ndarray, Block]]

# MPI-IO counts the bytes of one call in a 32-bit integer.
_BYTES_AT_ONCE = 2**30


def has_mpi() -> bool:
    return bool(h5py.get_config().mpi)


def write(
    path: Path, comm: Communicator, attributes: Mapping[str, Any], small: Mapping[str, np.ndarray], arrays: Arrays,
    collective: bool,
) -> None:  # fmt: skip
    """`attributes` and `small` are taken from rank 0. An OSError is raised on all ranks."""
    comm.on_root(lambda: _lay_out(path, attributes, small, arrays))
    if comm.size > 1 and (hosts := blind_hosts(comm, path)):
        raise unshared(comm, path.parent, hosts)
    if collective and comm.size > 1:
        # MPI-IO does not say why it failed. Writing in turn either succeeds or gives the cause.
        with suppress(OSError):
            _write_together(path, comm, arrays)
            return
    for turn in range(comm.size):
        with comm.agreed():
            if turn == comm.rank and any(block.size for _, block in arrays.values()):
                with h5py.File(path, "r+", locking=False) as file:
                    _fill(file, arrays.items(), None)


def _write_together(path: Path, comm: Communicator, arrays: Arrays) -> None:
    with ExitStack() as stack:
        # ROMIO takes what stands before a colon for the kind of file system, and OMPIO cuts a long path short.
        with comm.agreed():
            stack.enter_context(chdir(path.parent))
        rounds = comm.reduce((), [data.nbytes // _BYTES_AT_ONCE + 1 for data, _ in arrays.values()])
        with comm.agreed(), h5py.File(path.name, "r+", driver="mpio", comm=comm.mpi) as file:
            transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
            transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
            _fill(file, _in_rounds(arrays, rounds), transfer)


def _in_rounds(arrays: Arrays, rounds: Sequence[float]) -> Iterator[tuple[str, tuple[np.ndarray, Block]]]:
    """Each block cut along its longest axis, into as many parts as on every other rank."""
    for (name, (data, block)), count in zip(arrays.items(), rounds, strict=True):
        axis, start = int(np.argmax(block.shape)), list(block.start)
        for part in np.array_split(data.reshape(block.shape), int(count), axis):
            yield name, (np.ascontiguousarray(part), Block(block.whole, tuple(start), part.shape))
            start[axis] += part.shape[axis]


def _lay_out(path: Path, attributes: Mapping[str, Any], small: Mapping[str, np.ndarray], arrays: Arrays) -> None:
    size = sum(math.prod(block.whole) * data.itemsize for data, block in arrays.values())
    # HDF5 does not recover from a full disk, so try the whole size before it is involved.
    _reserve(path, size + sum(np.asarray(value).nbytes for value in small.values()) + 2**16)
    # From version 1.8 on, HDF5 checksums its own records.
    with h5py.File(path, "w", libver=("v108", "v110"), locking=False) as file:
        file.attrs.update(attributes)
        for name, value in small.items():
            file[name] = value
        for name, (data, block) in arrays.items():
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(name, block.whole, data.dtype, dcpl=plan)
    _reserve(path, path.stat().st_size)


def _reserve(path: Path, size: int) -> None:
    # Where the file system cannot reserve space, the C library writes to every block, and needs to read and seek.
    path.touch()
    with open(path, "r+b") as file, suppress(AttributeError):
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
                raise


def _fill(file: Any, parts: Iterable[tuple[str, tuple[np.ndarray, Block]]], transfer: Any) -> None:
    failures = []
    for name, (data, block) in parts:
        dataset = file[name].id
        # h5py's own indexing skips an empty selection, and the other ranks would wait for it for ever.
        on_disk, in_memory = dataset.get_space(), h5py.h5s.create_simple(block.shape if block.size else (1,))
        if block.size:
            on_disk.select_hyperslab(block.start, block.shape)
        else:
            on_disk.select_none()
            in_memory.select_none()
        try:
            dataset.write(in_memory, on_disk, data if block.size else np.zeros(1, data.dtype), dxpl=transfer)
        except OSError as error:
            # Go on, so that this rank makes the same collective calls as the others.
            failures.append(error)
    if failures:
        raise failures[0]
