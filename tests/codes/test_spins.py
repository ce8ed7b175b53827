from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import qutip

from spinsense import Probe, multiplicity
from spinsense.codes.spins import clebsch_gordan, split_amplitudes, split_window, x_amplitudes
from tests import cases, twin


@pytest.mark.parametrize(
    ("j1", "j2", "j"), [(0.5, 0.5, 0), (3, 1, 3), (4.5, 2.5, 4), (2, 2, 1), (20, 1.5, 19.5)]
)
def test_clebsch_gordan_against_qutip(j1, j2, j):
    m1, m2 = np.meshgrid(np.arange(-j1, j1 + 1), np.arange(-j2, j2 + 1))
    slow = np.vectorize(
        lambda a, b: qutip.clebsch(j1, j2, j, a, b, a + b) if abs(a + b) <= j else 0.0
    )
    assert np.allclose(clebsch_gordan(j1, m1, j2, m2, j), slow(m1, m2), atol=1e-12)


@pytest.mark.parametrize(
    ("total", "part", "level"), [(10, 4, 3), (10**9, 40, 499_000_000), (10**12, 3000, 10**11)]
)
def test_hypergeometric_amplitudes_against_fifty_digits(total, part, level):
    window = split_window(total, part, np.array([level]))
    with mpmath.workdps(50):
        choose = mpmath.binomial
        slow = [
            float(
                mpmath.sqrt(
                    choose(part, i) * choose(total - part, level - i) / choose(total, level)
                )
            )
            for i in window
        ]
    assert np.allclose(
        split_amplitudes(total, part, np.array(level), window), slow, rtol=1e-11, atol=1e-30
    )


@pytest.mark.parametrize("quanta", [0, 1, 2, 7, 60])
def test_x_amplitudes_are_wigners_matrix(quanta):
    slow = (0.5j * np.pi * qutip.jmat(quanta / 2, "y")).expm().full() if quanta else np.ones((1, 1))
    assert np.allclose(
        np.abs(x_amplitudes(quanta, np.arange(quanta + 1))), np.abs(slow), atol=1e-12
    )


def test_x_amplitudes_stay_orthonormal_at_large_spin():
    columns = x_amplitudes(30_000, np.array([0, 1, 2, 14_000, 14_002, 15_000, 30_000]))
    assert np.allclose(columns.T @ columns, np.eye(7), atol=1e-10)


@pytest.mark.parametrize("spin", [Fraction(1, 2), Fraction(1), Fraction(5, 2)])
def test_multiplicities_count_the_coupling_paths(spin):
    ends = Counter({spin: 1})
    for sites in range(2, 8):
        grown = Counter()
        for j, ways in ends.items():
            grown.update({abs(j - spin) + step: ways for step in range(int(2 * min(j, spin)) + 1)})
        ends = grown
        for J in (Fraction(twice, 2) for twice in range(int(2 * spin * sites) + 3)):
            assert multiplicity(sites, spin, J) == ends[J]


@pytest.mark.parametrize("seed", range(15))
def test_probe_vectors_against_the_twin(seed):
    probe = Probe(**cases.random_probe(np.random.default_rng(seed), cases.ALL_FAMILIES))
    assert abs(np.vdot(probe.vector(), twin.probe_vector(probe))) == pytest.approx(1, abs=1e-11)
