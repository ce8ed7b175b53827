"""The paper's lemmas and theorems, against exact values on random operators and channels."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import spinsense as ss
from spinsense.codes import theorems
from tests import cases, twin


@pytest.mark.parametrize("seed", range(25))
def test_lemmas_1_and_2_on_random_local_operators(seed):
    rng = np.random.default_rng(seed)
    system, J = cases.random_system(rng, cases.ALL_FAMILIES)
    probe, d = ss.Probe(**system), int(rng.integers(1, 3))
    q, sites = probe.irrep.levels, rng.permutation(probe.sites)[:d].tolist()
    small = rng.normal(size=(q**d, q**d, 2)) @ [1, 1j]
    operator = twin.on_sites(small / np.linalg.norm(small, 2), sites, q, probe.sites)
    words = {step - J: twin.word(probe, step - J) for step in range(int(2 * J) + 1)}
    for (n, low), (m, high) in combinations(words.items(), 2):
        if m - n >= theorems.lemma_1(probe.irrep, d):
            assert abs(np.vdot(low, operator @ high)) < 1e-12
        change = abs(np.vdot(low, operator @ low) - np.vdot(high, operator @ high))
        assert change <= theorems.lemma_2(probe.irrep, d, n, m)


@pytest.mark.parametrize(("sites", "spin", "d"), [(8, "1/2", 3), (7, "1/2", 2), (4, 1, 2)])
def test_lemma_3_is_the_fidelity_of_the_reduced_states(sites, spin, d):
    probe = ss.Probe(sites=sites, spin=spin)
    Ms = [probe.irrep.J % 1 + step for step in range(4)]
    words = [twin.word(probe, M) for M in Ms]
    states = [
        twin.trace_out(np.outer(w, w.conj()), range(d, sites), probe.irrep.levels, sites)
        for w in words
    ]
    slow = [1 - twin.fidelity(states[0], state) for state in states]
    assert np.allclose(theorems.lemma_3(probe.irrep, d, Ms), slow, atol=1e-10)


def test_lemma_3_has_the_corrected_leading_term():
    irrep = ss.Probe(sites=10**8).irrep
    (deficit,) = theorems.lemma_3(irrep, 20, [Fraction(10**4)])
    assert deficit == pytest.approx(10 * 1e8 / (4 * 25e14), rel=1e-5)


def test_lemma_2s_integral_is_above_its_sum():
    irrep = ss.Probe(sites=2 * 10**6).irrep
    low, middle, high = map(Fraction, (-(10**6), 0, 10**6))
    summed = theorems.lemma_2(irrep, 1, low, middle) + theorems.lemma_2(irrep, 1, middle, high)
    assert summed <= theorems.lemma_2(irrep, 1, low, high) <= 1.001 * summed


def random_code(rng, kind):
    """A code large enough that the bounds are not vacuous, with the spacing that they need."""
    spin = Fraction(1 if kind in ("anywhere", "iid") else cases.pick(rng, [1, 2, 3]), 2)
    sites = {"anywhere": 10**9, "iid": 10**4, "family": 160}.get(
        kind, 10 ** int(rng.integers(3, 8))
    )
    d = 1 if kind in ("anywhere", "family") else int(rng.integers(1, 3))
    channel, keys = cases.random_channel(rng), {"spin": spin}
    noise = {
        "erasure": cases.erasure(d),
        "loss": {"kind": "erasure", "p": 0.1 / sites},
        "local": {"kind": "local", "sites": list(range(d)), **channel},
        "family": {"kind": "local", "sites": [int(rng.integers(160))], **channel},
        "anywhere": {"kind": "local", "anywhere": 1, **channel},
        "iid": cases.iid(
            cases.pick(rng, ["dephasing", "depolarizing"]), 10 ** rng.uniform(-10, -6)
        ),
    }[kind]
    if kind == "family":
        keys = cases.pick(rng, [{"J": 78}, {"family": "magnon"}, {"family": "scar"}])
        spin = Fraction(1, 2)
    spacing = int((4 if kind in ("anywhere", "iid") else 2) * spin * d + 1)
    low = -int(rng.integers(0, 4))
    return cases.code(sites, low, low + spacing * int(rng.integers(1, 3)), spacing, noise, **keys)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "bound"),
    [
        ("erasure", "theorem_2"),
        ("loss", "theorem_2"),
        ("local", "theorem_1"),
        ("family", "theorem_1"),
        ("anywhere", "corollary_1"),
        ("iid", "corollary_2"),
    ],
)
def test_no_bound_is_below_the_exact_value(kind, bound, seed):
    report = ss.assess_code(random_code(np.random.default_rng(seed), kind))
    assert report.bounds[bound].vacuous == (kind == "anywhere")
    for each in report.bounds.values():
        assert each.on != "ε" or each.value >= report.inaccuracy_interval[0]
    assert report.bounds["qfi_loss"].value >= report.qfi_loss


def test_theorem_2s_scaling():
    b, c, sizes = 0.6, 0.25, 10 ** np.arange(6, 11)
    errors = []
    for N in sizes.tolist():
        M = round(N**b)
        errors.append(
            ss.assess_code(cases.code(N, -M, M, M, cases.erasure(round(N**c)))).inaccuracy
        )
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(
        b + c / 2 - 1, abs=0.005
    )


@pytest.mark.parametrize(
    ("b", "c", "options", "where"),
    [
        (0.6, 0.5, {"noise": "erasure"}, "advantage"),
        (0.4, 0.4, {"noise": "erasure"}, "correcting"),
        (0.4, 0.5, {"noise": "erasure"}, "outside"),
        (0.8, 0.5, {"noise": "erasure"}, "outside"),
        (0.6, 0.09, {"noise": "local"}, "advantage"),
        (0.6, 0.09, {"noise": "local", "spin": 1}, "outside"),
        (0.6, 0.0, {"noise": "local", "a": 0.5}, "outside"),
    ],
)
def test_regions(b, c, options, where):
    assert ss.region(b, c, **options) == where
