"""Refusing, before it starts, a run that cannot fit the memory or the disk."""

import math
import shutil
from pathlib import Path

from ... import limits
from ...errors import InputError
from ...models.model import field_count, width
from ...parallel.communicator import Communicator
from ...problem.problem import Problem
from ...spectral.layout import Shape, check_process_grid, half_shape, shape_text
from ...spectral.memory import check_memory, shortage
from ...spectral.subgrid import subgrid
from .plan import Plan

# In real fields: what a run holds, and what inertia and a drive add.
_HELD, _INERTIA, _DRIVE = 10, 2, 6
# What a state file takes beside its arrays, and a checkpoint's history.
_FILE_BYTES, _HISTORY_BYTES = 2e4, 1e6


def check_size(problem: Problem, plan: Plan, shape: Shape, comm: Communicator, frames_held: int) -> None:
    case, count = problem.case, width(problem.case.model)
    if problem.shape is None and (math.prod(shape) > case.grid.max_points or max(shape) > limits.AXIS_POINTS):
        raise InputError(
            f"The ordered phase needs a {shape_text(shape)} grid in this cell, which is more than grid.max_points. "
            "Check the cell's size, raise that limit, or give grid.shape."
        )
    driven = plan.rate is not None or len(plan.models) > 1
    fields = count * (_HELD + _INERTIA * _has_inertia(plan) + _DRIVE * driven)
    check_memory(comm, shape, fields)
    if frames_held and (reason := shortage(comm, shape, fields + count * frames_held * _share(problem))):
        raise InputError(
            f"{reason} That is with its {frames_held} frames. Keep fewer, or give an output folder for them."
        )
    if case.parallel.process_grid != "auto":
        samples = subgrid(problem.group, shape).shape if problem.group else shape
        check_process_grid(tuple(case.parallel.process_grid), samples, comm.size)


def check_disk(problem: Problem, plan: Plan, shape: Shape, path: Path, frames: int, checkpoints: int) -> None:
    """On rank 0, for so many more frames and checkpoints."""
    field = 16 * math.prod(half_shape(shape)) * field_count(problem.case.model) * _share(problem)
    beside = _FILE_BYTES + (8 * math.prod(problem.potential.basis.shape) if problem.potential else 0)
    needed = frames * (field + beside) + checkpoints * (field * (1 + _has_inertia(plan)) + beside + _HISTORY_BYTES)
    if needed > (free := shutil.disk_usage(path).free):
        raise InputError(
            f"{frames} frames of {shape_text(shape)} points and the checkpoints need {needed / 1e9:,.2f} GB, but "
            f"{path} has {free / 1e9:,.2f} GB free. Lower evolve.frames, or use another folder."
        )


def _has_inertia(plan: Plan) -> bool:
    inertia = plan.options.inertia
    return any(inertia) if isinstance(inertia, list) else inertia > 0


def _share(problem: Problem) -> float:
    """Of a whole spectrum that a vector takes. A list of stars is stored with its modes."""
    return min(1.0, 3 / len(problem.group.laue_operations[0])) if problem.group else 1.0
