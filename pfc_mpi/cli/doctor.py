"""`doctor`: try each part of the stack on a small real task."""

import os
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .._version import __version__
from ..errors import PfcError
from ..parallel.communicator import Communicator
from ..parallel.resources import available_memory, cache_folder
from . import reports
from .session import FAILED, SUCCESS, Session


def doctor_command(options: Namespace, session: Session) -> int:
    comm = session.comm
    rows = {
        "pfc_mpi": f"{__version__}, on Python {sys.version.split()[0]}",
        "resources": f"ranks: {comm.size}; threads each: {comm.threads}; {available_memory() / 1e9:.1f} GB free",
        "cache": str(cache_folder()),
    }
    checks: dict[str, Callable[[Communicator], str]] = {
        "MPI": _mpi,
        "FFTW": _fftw,
        "transforms": _transforms,
        "HDF5": _hdf5,
    }
    status = SUCCESS
    for name, check in checks.items():
        try:
            rows[name] = check(comm)
        except (PfcError, ImportError, OSError) as error:
            rows[name], status = f"FAILED: {error}", FAILED
    session.show(reports.table(rows))
    return status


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


def _hdf5(comm: Communicator) -> str:
    import h5py

    from ..io import hdf5_writer
    from ..spectral.layout import Block

    # Ranks on several nodes share the working folder, but not the temporary one.
    folder = comm.on_root(lambda: tempfile.mkdtemp(prefix=".pfc-doctor-", dir="." if os.access(".", os.W_OK) else None))
    path = Path(folder, "probe.h5")

    def read() -> list[float]:
        with h5py.File(path, "r", locking=False) as file:
            return file["ranks"][:].tolist()

    try:
        block = Block((comm.size,), (comm.rank,), (1,))
        hdf5_writer.write(path, comm, {}, {}, {"ranks": (np.array([float(comm.rank)]), block)}, hdf5_writer.has_mpi())
        if comm.on_root(read) != list(range(comm.size)):
            raise PfcError('what the ranks wrote did not read back. Try output.writer = "turns".')
    finally:
        comm.on_root(lambda: shutil.rmtree(folder, ignore_errors=True))
    mode = "with MPI: checkpoints are collective" if hdf5_writer.has_mpi() else "without MPI: ranks write in turn"
    return f"ok: HDF5 {h5py.version.hdf5_version}, h5py {h5py.__version__} {mode}"
