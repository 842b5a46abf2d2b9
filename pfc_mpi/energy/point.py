"""A field with what is known of the energy there."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class Point:
    x: np.ndarray
    #: The local term's u at this rank's points, one after another. Without filters they are the fields.
    phi: np.ndarray
    gradient: np.ndarray
    energy: float = math.nan
    #: max_h |∇E(h)|, with each field in its own unit.
    residual: float = math.inf
    #: The mean of |f″(φ)|, which stands in for the local term's Hessian in preconditioners.
    curvature: float = 1.0
    #: The largest stress that a relaxing cell has yet to relieve.
    stress: float = 0.0
    #: The mean of |∂²g/∂u_a∂u_b| over `curvature`, for each pair of u that share a field.
    fractions: tuple[float, ...] = ()
