"""Every term's gradient, Hessian, stress and derivative by a parameter, against finite differences in plain NumPy."""

import pytest

from pfc_mpi.parallel.communicator import Communicator

from .terms import cases, check_every_derivative


@pytest.mark.parametrize(("name", "basis"), list(cases()))
def test_every_derivative_of_every_term(name, basis):
    check_every_derivative(name, basis, Communicator())
