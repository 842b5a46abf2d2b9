"""Finding out how the process was launched. MPI is started only when there may be more than one rank."""

import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import InputError

if TYPE_CHECKING:
    from .communicator import Communicator

SWITCH = "PFC_MPI_USE_MPI"

# Rank and size, as Open MPI, MPICH and Intel MPI, MVAPICH, Flux and jsrun announce them.
_ANNOUNCED = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    ("JSM_NAMESPACE_RANK", "JSM_NAMESPACE_SIZE"),
)
# PMIx, MPICH over a port, and Cray's PALS and ALPS give the rank alone. At most they count the ranks of one node.
_RANKS = ("PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "PMIX_RANK", "PMI_RANK")
_LEAST_SIZES = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
_LAUNCHERS = ("slurmstepd", "mpirun", "mpiexec", "orte", "prte", "hydra_", "pmi_proxy", "palsd")
_SHELLS = ("bash", "sh", "dash", "zsh", "ksh", "csh", "tcsh", "fish")


class Launch(NamedTuple):
    rank: int = 0
    #: There are at least this many ranks.
    size: int = 1
    #: Whether MPI has to be started.
    mpi: bool = False
    #: Whether rank 0 may not have been told that there are others, so that it cannot report their failure to join.
    unannounced: bool = False


def launched() -> Launch:
    """The launcher's word, unless the user's switch or a running MPI knows better."""
    forced = _switch()
    if forced is False:
        return Launch()
    running = sys.modules.get("mpi4py.MPI")
    if running and running.Is_initialized() and not running.Is_finalized() and running.COMM_WORLD.Get_size() > 1:
        return Launch(running.COMM_WORLD.Get_rank(), running.COMM_WORLD.Get_size(), True)
    found = _announced()
    if forced:
        return found._replace(mpi=True)
    return Launch() if found.mpi and found.rank == 0 and _typed_in_a_task() else found


def _switch() -> bool | None:
    word = os.environ.get(SWITCH, "").strip().lower()
    if word not in ("", "auto", "1", "yes", "true", "on", "0", "no", "false", "off"):
        raise InputError(f"{SWITCH} is '{word}'. Set it to yes, no or auto.")
    return None if word in ("", "auto") else word in ("1", "yes", "true", "on")


def _announced() -> Launch:
    def number(name: str) -> int | None:
        return int(os.environ[name]) if os.environ.get(name, "").isdecimal() else None

    def first(*pairs: tuple[str, str]) -> Launch | None:
        for rank, size in ((number(rank), number(size)) for rank, size in pairs):
            if rank is not None and size is not None:
                return Launch(rank, size, size > 1)
        return None

    if found := first(*_ANNOUNCED):
        return found
    # Other launchers start their daemons with srun, so their ranks inherit a step that is not their own.
    step = first(("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for name in _RANKS:
        if (rank := number(name)) is not None:
            if step and name == "PMIX_RANK" and "slurm" in os.environ.get("PMIX_NAMESPACE", "slurm"):
                return step
            least = max(number(size) or 1 for size in _LEAST_SIZES)
            return Launch(rank, max(rank + 1, least), True, least == 1)
    return step or Launch()


def _typed_in_a_task() -> bool:
    """A shell from `srun --pty` is a task of its step, and hands the step's variables on to all that is typed in it."""
    if "SLURM_PTY_PORT" not in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return False
    import psutil

    for parent in psutil.Process().parents():
        with suppress(psutil.Error):
            if parent.name().startswith(_LAUNCHERS):
                return False
            flags = parent.cmdline()[1:]
            if parent.name() in _SHELLS and all(flag.startswith("-") for flag in flags):
                return True
    return True


def connect(comm: Any = None) -> "Communicator":
    """Wrap an mpi4py communicator; or, given none, all the ranks that were launched."""
    from .communicator import Communicator

    if isinstance(comm, Communicator):
        return comm
    launch = launched()
    if comm is None and not launch.mpi:
        return Communicator()
    if comm is not None and getattr(comm, "size", None) == 1:
        # The cores may be shared with ranks that this communicator cannot see.
        return Communicator().with_threads(1 if launch.size > 1 else None)
    alone = f"For one process, run without the launcher or set {SWITCH}=no."
    missing = [name for name in ("mpi4py", "mpi4py_fft") if find_spec(name) is None]
    if missing:
        raise InputError(
            f"Several ranks were launched, but {missing[0].replace('_', '-')} is not installed, so each would "
            f'solve the whole problem alone. Install the mpi extra (pip install ".[mpi]" in the source folder). {alone}'
        )
    try:
        from .mpi import MPI, wrap
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"mpi4py cannot start MPI ({reason}). Load or install an MPI library. {alone}") from None
    if comm is None and MPI.COMM_WORLD.Get_size() < launch.size:
        raise InputError(
            f"{launch.size} or more processes were launched, but MPI sees {MPI.COMM_WORLD.Get_size()}. Use the mpirun "
            f"of the MPI library that mpi4py loads (see 'pfc-mpi doctor'), or srun --mpi=pmix. {alone}"
        )
    if comm is None and MPI.COMM_WORLD.Get_size() == 1:
        return Communicator()
    return wrap(MPI.COMM_WORLD if comm is None else comm)
