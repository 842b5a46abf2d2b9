"""Finding out how the process was launched. MPI is started only when there is more than one rank."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ..errors import InputError

if TYPE_CHECKING:
    from .communicator import Communicator

# Rank and size, as Open MPI, MPICH and Intel MPI, MVAPICH and srun announce them.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, by the launcher's word."""
    for rank, size in _LAUNCHERS:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def connect(comm: Any = None) -> "Communicator":
    """Wrap an mpi4py communicator; or, given none, all the ranks that were launched."""
    from .communicator import Communicator

    if isinstance(comm, Communicator):
        return comm
    size = launched()[1]
    if comm is None and size == 1:
        return Communicator()
    if comm is not None and getattr(comm, "size", None) == 1:
        # The cores may be shared with ranks that this communicator cannot see.
        return Communicator().with_threads(1 if size > 1 else None)
    missing = [name for name in ("mpi4py", "mpi4py_fft") if find_spec(name) is None]
    if missing:
        raise InputError(
            f"Several ranks were launched, but {missing[0].replace('_', '-')} is not installed, so each would "
            'solve the whole problem alone. Install the mpi extra (pip install ".[mpi]" in the source '
            "folder), or run without mpirun."
        )
    try:
        from .mpi import MPI, wrap
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"mpi4py cannot start MPI ({reason}). Load or install an MPI library.") from None
    if comm is None and MPI.COMM_WORLD.Get_size() != size:
        raise InputError(
            f"{size} processes were launched, but MPI sees {MPI.COMM_WORLD.Get_size()}. Use the mpirun of the "
            "MPI library that mpi4py loads (see 'pfc-mpi doctor'), or srun --mpi=pmix."
        )
    return wrap(MPI.COMM_WORLD if comm is None else comm)
