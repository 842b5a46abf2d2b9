"""The kernels that are kept must not depend on how the run that made them had set Numba up."""

import os
import subprocess
import sys

import llvmlite
import numba

from pfc_mpi.parallel.resources import processor
from pfc_mpi.spectral import kernel_cache

from ..support import ENVIRONMENT

# The user's own code has started Numba, and still finds its settings afterwards.
SCRIPT = """
import numba
numba.njit(lambda x: x + 1)(1)
before = (numba.config.OPT, numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK)
from pfc_mpi.spectral.mode_kernels import advance
advance.compiled
assert before == (numba.config.OPT, numba.config.DISABLE_JIT, numba.config.BOUNDSCHECK)
"""


def kept_size(cache, **settings):
    environment = os.environ | {"PFC_MPI_CACHE": str(cache), "PFC_MPI_HELPER": "1"} | settings
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True, timeout=300)
    (kernel,) = cache.rglob("*.bin")
    return kernel.stat().st_size


def test_settings_for_debugging_do_not_reach_the_kernels(tmp_path):
    usual = kept_size(tmp_path / "usual", LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS="0")
    slowed = kept_size(tmp_path / "slowed", NUMBA_OPT="0", NUMBA_BOUNDSCHECK="1", NUMBA_LOOP_VECTORIZE="0")
    disabled = kept_size(tmp_path / "disabled", NUMBA_DISABLE_JIT="1")
    # Only the counters in the names of Numba's symbols may differ.
    assert abs(slowed - usual) <= 16 and abs(disabled - usual) <= 16


COUNTING = """
import os, sys
from pfc_mpi.spectral import compiler
from pfc_mpi.spectral.mode_kernels import advance
from pfc_mpi.parallel.launch import connect
compile = compiler.machine_code
compiler.machine_code = lambda *given: (open(f"{sys.argv[1]}/compiled-{os.getpid()}", "w").close(), compile(*given))[1]
connect(None).barrier()
advance.compiled
"""


def test_one_rank_compiles_for_all(tmp_path):
    environment = os.environ | ENVIRONMENT | {"PFC_MPI_CACHE": str(tmp_path / "cache")}
    subprocess.run(
        ["mpirun", "-n", "3", sys.executable, "-c", COUNTING, tmp_path], env=environment, check=True, timeout=300
    )
    assert len(list(tmp_path.glob("compiled-*"))) == 1


def test_the_key_holds_the_compilers_versions_and_the_instructions_that_they_may_use(monkeypatch):
    keys = [kernel_cache._toolchain.__wrapped__()]
    monkeypatch.setattr(llvmlite, "__version__", "0.1")
    keys.append(kernel_cache._toolchain.__wrapped__())
    assert keys[0] != keys[1] and numba.__version__.encode() in keys[0]
    usual = processor.__wrapped__()
    monkeypatch.setenv("NUMBA_ENABLE_AVX", "0")
    assert processor.__wrapped__() != usual
