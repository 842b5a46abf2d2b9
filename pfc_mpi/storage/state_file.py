"""state.h5: a result and a checkpoint in one. docs/file-format.md describes it."""

import dataclasses
import errno
import hashlib
import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ..cases import case_file
from ..cases.case import Case
from ..cases.model_table import AbsentModel
from ..crystal.cell import Cell
from ..crystal.groups import Group
from ..energy.potential import Formulas, Potential
from ..errors import InputError, PfcError
from ..hdf5 import open_hdf5
from ..models.model import field_count
from ..parallel.communicator import Communicator
from ..solvers.loop import Record
from ..solvers.registry import SOLVERS
from ..solvers.solver import State
from ..spectral.basis import Basis
from ..spectral.boxes import dealt, slabs
from ..spectral.full import FullBasis
from ..spectral.layout import Block
from ..spectral.memory import check_memory
from ..spectral.sampling import sampled
from ..spectral.stacked import stacked
from ..spectral.symmetric import SymmetricBasis, make_basis
from . import checksum, hdf5_writer
from .sharing import blind_hosts, unshared
from .solution import HISTORY, Rung, Solution
from .summary import Summary

#: Version 2 has several fields. A state of one field is still written as version 1.
FORMAT_VERSION = 2
_FORMAT = b"pfc_mpi state"
_SMALL = (
    "case",
    "result",
    "run",
    "history",
    "cell/reciprocal",
    "cell/projection",
    "group/rotations",
    "group/translations",
)


class DamagedFileError(InputError):
    """The file was ours, or may have been, but cannot be trusted."""


class ForeignFileError(DamagedFileError):
    """A sound HDF5 file, but another program's."""


class ReplacedFileError(PfcError):
    """A live job wrote its next checkpoint while the last was being read."""


class _Run(msgspec.Struct):
    """The dataset /run."""

    course: Rung
    #: The numbers in the solver's state.
    solver: dict[str, Any]
    checksums: dict[str, str]
    #: How far the sampling of each field's potential had converged.
    potential_errors: tuple[tuple[float, float], ...] = ()


@dataclasses.dataclass
class Header:
    """Everything but the distributed arrays."""

    case: Case
    summary: Summary
    run: _Run
    history: list[Record]
    cell: Cell
    group: Group | None
    #: Tells this file from any other.
    checksum: bytes


def write(path: Path, solution: Solution, with_field: bool) -> None:
    """With `with_field`, φ is stored too, in place of the solver's memory."""
    basis, comm = solution.basis, solution.basis.comm
    state = State(solution.state.field) if with_field else solution.state
    arrays, scalars = {}, {}
    for name, value in vars(state).items():
        if isinstance(value, np.ndarray):
            arrays[f"state/{name}"] = (
                value.astype(complex) if value.dtype == np.complex64 else value,
                _stacked(basis.block, value.shape[:-1]),
            )
        else:
            scalars[name] = value
    if basis.group is not None:
        arrays["state/modes"] = (basis.part.modes, _listed(basis.part.block, len(basis.shape)))
    if solution.potential is not None:
        values, block = sampled(solution.potential.basis, solution.potential.x)
        arrays["potential"] = values.copy(), block
    if with_field:
        arrays["field"] = sampled(basis, state.field)
    sums = checksum.totals(comm, {name: checksum.block_sum(*array, comm.threads) for name, array in arrays.items()})
    run = msgspec.to_builtins(
        _Run(solution.rung, scalars, sums, solution.potential.errors if solution.potential else ()), enc_hook=float
    )
    small = {
        "case": _text(case_file.dumps(solution.case)),
        "result": _text(solution.summary.as_json()),
        "run": _text(json.dumps(run)),
        "history": np.array(solution.history, HISTORY).astype(
            [(n, "S40" if n == "grid" else HISTORY[n]) for n in Record._fields]
        ),
        "cell/reciprocal": solution.cell.reciprocal,
        "cell/projection": solution.cell.projection,
    }
    if basis.group is not None:
        small |= {"group/rotations": basis.group.rotations, "group/translations": basis.group.translations}
    attributes = {"format": np.bytes_(_FORMAT), "format_version": 1 + (basis.fields > 1), "checksum": _digest(small)}
    collective = hdf5_writer.has_mpi() and solution.case.output.writer == "auto"
    hdf5_writer.write(path, comm, attributes, small, arrays, collective)


def is_state_file(path: Path) -> bool:
    try:
        with open_hdf5(path) as file:
            return bool(np.array_equal(file.attrs.get("format"), _FORMAT))
    except Exception:
        return False


def read_header(path: Path) -> Header:
    with _opened(path) as file:
        version = file.attrs.get("format_version")
        if isinstance(version, np.integer) and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this pfc_mpi reads only up to {FORMAT_VERSION}. Upgrade "
                "pfc_mpi."
            )
        if not np.array_equal(file.attrs.get("format"), _FORMAT) or version is None:
            raise ForeignFileError(
                f"{path} is an HDF5 file, but not a pfc_mpi state. To start from a field in it, use structure.file."
            )
        small = {name: np.asarray(file[name][()]) for name in _SMALL if name in file}
        if _digest(small) != file.attrs["checksum"]:
            raise ValueError("its checksum does not match")
    summary = Summary.from_json(small["result"].item())
    tables = tomllib.loads(small["case"].item().decode())
    group = (
        Group(summary.symmetry, small["group/rotations"], small["group/translations"])
        if "group/rotations" in small
        else None
    )
    return Header(
        case_file.to_case({name: table for name, table in tables.items() if name in case_file.TABLES}),
        summary,
        msgspec.convert(json.loads(small["run"].item()), _Run),
        [Record._make((*row[:-1], row[-1].decode())) for row in small["history"].tolist()],
        Cell(small["cell/reciprocal"], small["cell/projection"]),
        group,
        _digest(small),
    )


def read(
    path: Path, header: Header, comm: Communicator, case: Case | None = None, kind: type[State] | None = None,
    transforms: tuple[Any, ...] = (),
) -> Solution:  # fmt: skip
    """Spread the state over these ranks. Given the `case` that will go on from it, the solver's memory is kept too.

    The `kind` of state and the settings of the `transforms` are by default those of the case's method.
    """
    shape, sums = tuple(header.summary.shape), header.run.checksums
    _check_shared(path, header, comm)
    count = field_count(header.case.model)
    check_memory(comm, shape, 4 * count)
    basis = make_basis(comm, shape, header.group, *(transforms or (case.transforms if case else ())))
    wanted = [name for name in sums if name.startswith("state/") and (case or name in ("state/field", "state/modes"))]
    arrays, shares, potential = {}, {}, None
    with comm.agreed(), _opened(path) as file:
        if file.attrs["checksum"] != header.checksum:
            raise _replaced(path)
        own = basis.block if basis.group is None else _share(file["state/field"].shape[-1:], comm)
        for name in sums:
            dataset = file[name]
            if name not in wanted:
                shares[name] = _share_of_sum(dataset, comm)
                continue
            block = (
                _listed(own, len(shape)) if name == "state/modes" else _stacked(own, dataset.shape[: -len(own.whole)])
            )
            data = dataset[block.slices] if block.size else np.zeros(block.shape, dataset.dtype)
            shares[name] = checksum.block_sum(data, block, comm.threads)
            arrays[name.removeprefix("state/")] = data
    if checksum.totals(comm, shares) != sums:
        raise _damaged(path, "its checksum does not match")
    if "potential" in sums:
        potential = _potential(path, header, case or header.case, comm)
    modes = arrays.pop("modes", None)
    vectors = {name: _on_basis(basis, modes, data, len(own.whole)) for name, data in arrays.items()}
    if count > 1:
        vectors = {name: rows.reshape(*rows.shape[:-2], count * basis.size) for name, rows in vectors.items()}
    kind = kind or (SOLVERS[header.case.solver.method].state_type if case and header.run.solver else State)
    state = kind(**vectors, **(header.run.solver if kind is not State else {}))
    return Solution(
        case or header.case,
        stacked(basis, count),
        header.cell,
        state,
        header.run.course,
        header.history,
        header.summary,
        potential,
    )


def open_verified(path: Path, header: Header, comm: Communicator) -> Any:
    """The file, open on every rank, once all of it has been checked a piece at a time."""
    _check_shared(path, header, comm)
    with comm.agreed(), _opened(path) as file:
        kept = open_hdf5(path)
        if not file.attrs["checksum"] == kept.attrs["checksum"] == header.checksum:
            raise _replaced(path)
        shares = {name: _share_of_sum(file[name], comm) for name in header.run.checksums}
    if checksum.totals(comm, shares) != header.run.checksums:
        raise _damaged(path, "its checksum does not match")
    return kept


def _share_of_sum(dataset: Any, comm: Communicator) -> int:
    boxes = filter(None, dealt(comm, slabs(dataset.shape)))
    return sum(checksum.block_sum(dataset[box.slices], box, comm.threads) for box in boxes)


def _potential(path: Path, header: Header, case: Case, comm: Communicator) -> Potential:
    with comm.agreed(), _opened(path) as file:
        whole = file["potential"].shape
    n = header.cell.dimension
    part = FullBasis(comm, whole[-n:])
    basis, block = stacked(part, whole[0] if len(whole) > n else 1), part.transform.real_block
    with comm.agreed(), _opened(path) as file:
        values = file["potential"][(..., *block.slices)] if block.size else np.zeros(0)
    # Without its model, a formula keeps the values that it had.
    texts = case.potential.texts if case.potential and not isinstance(case.model, AbsentModel) else []
    formulas = Formulas.of(texts, case.model, header.cell) if texts else None
    return Potential(basis, basis.from_real(values), header.run.potential_errors, formulas)


def _check_shared(path: Path, header: Header, comm: Communicator) -> None:
    def is_same(path: Path) -> bool:
        with suppress(PfcError), _opened(path) as file:
            return bool(file.attrs["checksum"] == header.checksum)
        return False

    if comm.size > 1 and (hosts := blind_hosts(comm, path, is_same)):
        raise unshared(comm, path, hosts) if comm.on_root(lambda: is_same(path)) else _replaced(path)


def _replaced(path: Path) -> ReplacedFileError:
    return ReplacedFileError(f"{path} keeps changing, since a job is writing it. Wait for that job, or read a copy.")


def _on_basis(basis: Basis, modes: Any, data: np.ndarray, axes: int) -> np.ndarray:
    rows = data.shape[:-axes]
    if not isinstance(basis, SymmetricBasis):
        return data.reshape(*rows, basis.size)
    return np.stack([_on_basis(basis, modes, row, axes) for row in data]) if rows else basis.placed(modes, data)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not os.access(path, os.R_OK):
        raise InputError(f"Cannot read {path}. Check the path and its permissions.")
    try:
        with open_hdf5(path) as file:
            yield file
    except PfcError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        # A wild address in a damaged file makes the system's calls fail too, but only in these ways.
        if (number := getattr(error, "errno", 0) or 0) not in (0, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG):
            cause = os.strerror(number)
            raise PfcError(f"Cannot read {path}: {cause}. The file may be sound, so try again.") from None
        text = str(error)
        known = {
            "truncated": "it is truncated",
            "signature": "it is no HDF5 file",
            "checksum": "its checksum does not match",
        }
        raise _damaged(
            path, next((cause for word, cause in known.items() if word in text), "HDF5 cannot read it")
        ) from None


def _damaged(path: Path, cause: str) -> DamagedFileError:
    return DamagedFileError(f"{path} is damaged or is not a pfc_mpi state: {cause}. Restore it, or run the case again.")


def _text(text: str) -> np.ndarray:
    return np.array(text.encode())


def _digest(small: dict[str, np.ndarray]) -> np.bytes_:
    return np.bytes_(hashlib.sha256(b"".join(small[name].tobytes() for name in _SMALL if name in small)).hexdigest())


def _stacked(block: Block, rows: tuple[int, ...]) -> Block:
    return Block((*rows, *block.whole), (*(0,) * len(rows), *block.start), (*rows, *block.shape))


def _listed(block: Block, columns: int) -> Block:
    return Block((*block.whole, columns), (*block.start, 0), (*block.shape, columns))


def _share(whole: tuple[int, ...], comm: Communicator) -> Block:
    low, high = (whole[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return Block(whole, (low,), (high - low,))
