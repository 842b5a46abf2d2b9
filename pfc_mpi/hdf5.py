"""Opening an HDF5 file to read it, whoever else has it open."""

import io
from pathlib import Path
from typing import Any


def open_hdf5(path: Path) -> Any:
    """Without a lock, since many cluster file systems have none."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error) and "already open" not in str(error):
            raise
    # This process has the file open in another way, as a notebook does. HDF5 does not notice that of a Python file,
    # which is closed when the last of its datasets is dropped.
    return h5py.File(_Held(path), "r")


class _Held(io.FileIO):
    def __del__(self) -> None:
        self.close()
