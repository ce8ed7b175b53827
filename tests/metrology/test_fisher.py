import numpy as np
import pytest

import spinsense as ss
from tests import twin


@pytest.mark.parametrize("rank", [1, 2, 6])
def test_the_sld_solves_its_equation_and_its_basis_reaches_the_qfi(rank):
    rng = np.random.default_rng(rank)
    root, generator = rng.normal(size=(6, rank, 2)) @ [1, 1j], np.diag(np.arange(6.0))
    rho = root @ root.conj().T / np.vdot(root, root)
    slope = -1j * (generator @ rho - rho @ generator)
    L = ss.sld(rho, slope)
    assert np.allclose(rho @ L + L @ rho, 2 * slope)
    assert ss.qfi(rho, slope) == pytest.approx(np.trace(rho @ L @ L).real)

    turn = np.diag(np.exp(-1e-3j * np.arange(6)))
    bures = 8 * (1 - twin.fidelity(rho, turn @ rho @ turn.conj().T)) / 1e-6
    assert ss.qfi(rho, slope) == pytest.approx(bures, rel=1e-3)
    if rank == 6:
        basis = np.linalg.eigh(L)[1]
        chances, slopes = (np.diag(basis.conj().T @ m @ basis).real for m in (rho, slope))
        assert ss.classical_fisher(chances, slopes) == pytest.approx(ss.qfi(rho, slope))


@pytest.mark.parametrize("state", [[1, 1], [[1, 1], [0, 0]], [[2, 0], [0, -1]], [[1, 0, 0]]])
def test_what_is_not_a_state_is_refused(state):
    with pytest.raises(ss.InputError, match="state"):
        ss.qfi(state, np.zeros_like(state))
