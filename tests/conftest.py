import os

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")

# These run under mpirun, with --with-mpi.
collect_ignore = [] if "OMPI_COMM_WORLD_SIZE" in os.environ or "PMI_SIZE" in os.environ else ["mpi"]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
