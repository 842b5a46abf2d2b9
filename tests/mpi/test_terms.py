"""Run by every rank of one mpirun: every term's derivatives against finite differences in plain NumPy."""

import pytest

from pfc_mpi.parallel.launch import connect

from ..energy.terms import cases, check_every_derivative

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize(("name", "basis"), [case for case in cases() if case[1] in ("even", "space", "symmetric")])
def test_every_derivative_of_every_term(name, basis):
    check_every_derivative(name, basis, connect(None))
