"""`doctor`: try each part of the stack on a small real task."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np

from .._version import __version__
from ..errors import InputError, PfcError
from ..hdf5 import open_hdf5
from ..parallel.communicator import Communicator
from ..parallel.resources import available_memory, cache_folder
from ..spectral.layout import Block
from ..storage import hdf5_writer
from ..storage.claim import try_lock
from ..storage.sharing import blind_to_folder, unshared
from ..text import counted, table_text
from .session import FAILED, SUCCESS, Session


def doctor_command(options: Namespace, session: Session) -> int:
    comm = session.comm
    hosts = Counter(comm.allgather(platform.node()))
    rows = {
        "pfc_mpi": f"{__version__}, on Python {sys.version.split()[0]}",
        "hosts": ", ".join(f"{host} ({counted(count, 'rank')})" for host, count in hosts.items()),
        "resources": f"ranks: {comm.size}; threads each: {comm.threads}; {available_memory() / 1e9:.1f} GB free",
        "cache": str(cache_folder()),
    }

    def passes(name: str, check: Callable[..., str], *arguments: Path) -> bool:
        try:
            rows[name] = check(comm, *arguments)
        except (PfcError, ImportError, OSError) as error:
            rows[name] = f"FAILED: {error}"
            return False
        return True

    sound = all([passes("MPI", _mpi), passes("FFTW", _fftw), passes("transforms", _transforms)])
    folder = comm.on_root(lambda: _scratch(options.folder))
    try:
        sound &= passes("folder", _shared, folder) and all(
            [passes("locks", _locks, folder), passes("HDF5", _hdf5, folder)]
        )
    finally:
        comm.barrier()
        comm.on_root(lambda: shutil.rmtree(folder, ignore_errors=True))
    session.show(table_text(rows))
    return SUCCESS if sound else FAILED


def _scratch(given: str | None) -> Path:
    parent = os.path.expanduser(given) if given else "." if os.access(".", os.W_OK) else None
    try:
        return Path(tempfile.mkdtemp(prefix=".pfc-doctor-", dir=parent))
    except OSError as error:
        raise InputError(f"Cannot write to the folder {parent}: {error.strerror}. Name another.") from None


def _shared(comm: Communicator, folder: Path) -> str:
    if hosts := blind_to_folder(comm, folder):
        raise unshared(comm, folder.parent, hosts)
    return f"every rank sees {os.path.abspath(folder.parent)}"


def _locks(comm: Communicator, folder: Path) -> str:
    """Rank 0 takes a lock, and every rank then tries to take it again."""
    with ExitStack() as stack:
        with comm.agreed():
            first, second = (stack.enter_context(open(folder / "lock", "a+b")).fileno() for _ in range(2))
        held = comm.on_root(lambda: try_lock(first))
        hosts = comm.hosts(try_lock(second) is not False)
    if held and not hosts:
        return "hold between all hosts" if len(comm.hosts()) > 1 else "hold on this host"
    fault = f"are not seen on {', '.join(hosts)}" if held else "do not exist here"
    return f"{fault}; a job's claim file keeps other jobs out all the same"


def _mpi(comm: Communicator) -> str:
    if not (find_spec("mpi4py") and find_spec("mpi4py_fft")):
        return 'not installed, so runs use one process. For more: pip install ".[mpi]" in the source folder'
    # In a process of its own, since a broken MPI library may end the process that starts it.
    script = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py_fft; print(mpi4py.MPI.Get_library_version())"

    def ask() -> str:
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
        if done.returncode:
            cause = done.stderr.strip().splitlines()[-1:] or ["no message"]
            raise PfcError(
                f"mpi4py or mpi4py-fft does not load ({cause[0]}). Load the MPI and FFTW modules, or reinstall."
            )
        return done.stdout.splitlines()[0].split(",")[0].strip("\0 ")

    library = comm.on_root(ask)
    if comm.size > 1:
        return f"ok: {library}, with {comm.size} ranks connected"
    return f"ok: {library}; to test real ranks: {'mpirun' if shutil.which('mpirun') else 'srun'} -n 2 pfc-mpi doctor"


def _fftw(comm: Communicator) -> str:
    import pyfftw

    values = np.random.default_rng(0).random((6, 10))
    with comm.agreed():
        if not np.allclose(pyfftw.builders.rfftn(values)(), np.fft.rfftn(values)):
            raise PfcError("pyFFTW disagrees with NumPy. Reinstall it.")
    return f"ok: pyFFTW {pyfftw.__version__}"


def _transforms(comm: Communicator) -> str:
    from ..spectral.transform import Transform

    values = np.random.default_rng(0).random((32, 30, 28))
    transform = Transform(comm, values.shape)
    transform.real[...] = values[transform.real_block.slices].ravel()
    transform.forward()
    expected = np.fft.rfftn(values)[transform.spectrum_block.slices].ravel()
    [error] = comm.reduce((), [np.abs(transform.spectrum - expected).max(initial=0) / values.size])
    if not error < 1e-14:
        raise PfcError(f"the transform differs from NumPy's by {error:.1e}. Reinstall ducc0 and mpi4py-fft.")
    return f"ok: within {error:.0e} of NumPy on a process grid of {list(transform.process_grid) or [1]}"


def _hdf5(comm: Communicator, folder: Path) -> str:
    path, block = folder / "probe.h5", Block((comm.size,), (comm.rank,), (1,))

    def read() -> list[float]:
        with open_hdf5(path) as file:
            return file["ranks"][:].tolist()

    hdf5_writer.write(path, comm, {}, {}, {"ranks": (np.array([float(comm.rank)]), block)}, hdf5_writer.has_mpi())
    if comm.on_root(read) != list(range(comm.size)):
        raise PfcError('what the ranks wrote did not read back. Try output.writer = "turns".')
    mode = "with MPI: checkpoints are collective" if hdf5_writer.has_mpi() else "without MPI: ranks write in turn"
    return f"ok: HDF5 {h5py.version.hdf5_version}, h5py {h5py.__version__} {mode}"
