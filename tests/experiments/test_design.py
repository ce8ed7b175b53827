import sys
from fractions import Fraction

import numpy as np
import pytest

import spinsense as ss
from spinsense.metrology.bounds import extension_program, with_loss
from tests import cases, twin
from tests.cases import cat, erasure, iid


@pytest.mark.parametrize(
    ("sites", "spin", "noise"),
    [
        (12, "1/2", [erasure(2)]),
        (9, "1/2", [iid("dephasing", 0.04)]),
        (4, 1, [iid("amplitude_damping", 0.1)]),
        (300, "1/2", [erasure(7)]),
        (200, "1/2", [iid("depolarizing", 0.01), erasure(1)]),
    ],
)
def test_the_choice_is_the_best_of_an_exhaustive_scan(sites, spin, noise):
    result = ss.design({"probe": {"sites": sites, "spin": spin}, "noise": noise})
    J = Fraction(spin) * sites
    scan = {
        M: ss.predict(cat(sites, M, *noise, spin=spin))
        for M in (J - step for step in range(int(J + 0.5)))
    }
    assert max(scan, key=lambda M: scan[M].qfi) == result.best.M
    assert result.best.qfi == pytest.approx(scan[result.best.M].qfi)
    assert (
        result.best_local.fisher
        <= result.best_readout.fisher
        <= result.best.qfi * (1 + 1e-9)
        <= result.channel_bound
    )
    assert result.best_readout.fisher >= max(
        r.fisher for each in scan.values() for r in each.readouts.values()
    ) * (1 - 1e-6)
    assert result.best.shots_needed == np.ceil(1e6 / result.best.fisher)


@pytest.mark.parametrize(
    ("sites", "noise"), [(300, erasure(7)), (1000, erasure(10)), (200, iid("depolarizing", 0.01))]
)
def test_the_search_crosses_the_ripples_of_spin_x(sites, noise, monkeypatch):
    source = {"probe": {"sites": sites}, "noise": noise, "run": {"readouts": ["spin_x"]}}
    searched = ss.design(source).best_local
    monkeypatch.setattr("spinsense.experiments.scan._EXHAUSTIVE", sites)
    assert searched == ss.design(source).best_local


def test_with_no_noise_it_is_ghz():
    result = ss.design({"probe": {"sites": 500, "spin": 1}})
    assert (result.best.M, result.best.qfi, result.channel_bound) == (500, 1e6, 1e6)
    assert result.best.gain_db == pytest.approx(10 * np.log10(500))
    assert "GHZ" in result.notes[0]


@pytest.mark.parametrize("noise", [iid("depolarizing", 1), iid("dephasing", 0.5), erasure(6)])
def test_no_signal_is_said(noise):
    result = ss.design({"probe": {"sites": 6}, "noise": noise})
    assert "no signal" in result.notes[0]
    assert (result.entanglement_helps, result.best.shots_needed) == (False, None)


def test_strong_noise_makes_entanglement_useless():
    result = ss.design({"probe": {"sites": 20}, "noise": iid("dephasing", 0.25)})
    assert result.unentangled_qfi == pytest.approx(20 * 0.5**2)
    assert "Entanglement does not help" in result.notes[0]


def test_a_dephased_qutrit_has_a_better_state_than_the_product_probes():
    noise = iid("dephasing", 0.2)
    product = ss.predict({"probe": {"sites": 3, "spin": 1, "kind": "product"}, "noise": noise}).qfi
    best = 0
    for angle in np.linspace(0, np.pi / 2, 400):
        state = np.array([np.cos(angle) / 2**0.5, np.sin(angle), np.cos(angle) / 2**0.5])
        gaps = np.subtract.outer(range(3), range(3))
        rho = np.outer(state, state) * 0.6 ** (gaps**2)
        best = max(best, 3 * twin.quantum_fisher(rho, 1j * gaps * rho))
    assert ss.design(
        {"probe": {"sites": 3, "spin": 1}, "noise": noise}
    ).unentangled_qfi == pytest.approx(best, rel=1e-4)
    assert best > 2 * product


@pytest.mark.parametrize(
    ("N", "p", "loss"),
    [(1, 0.1, 0), (10, 0.05, 0), (10**4, 1e-3, 0), (10**6, 1e-5, 0), (50, 0.02, 0.1)],
)
def test_the_program_reproduces_the_closed_form(N, p, loss):
    experiment = ss.load(
        {"probe": {"sites": N}, "noise": [iid("dephasing", p), {"kind": "erasure", "p": loss}]}
    )
    kept = (1 - 2 * p) ** 2 * (1 - loss)
    closed = N**2 * kept / (kept + N * (1 - kept))
    assert ss.channel_bound(experiment) == pytest.approx(closed, rel=1e-9)
    kraus = with_loss(experiment.noise_model.steps[0].kraus, loss)
    assert extension_program(kraus, np.diag([0.5, -0.5]), N) == pytest.approx(closed, rel=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_no_probe_exceeds_the_bound(seed):
    rng = np.random.default_rng(seed)
    keys = (
        cases.random_probe(rng, cases.ALL_FAMILIES, most=30)
        if seed % 3
        else cases.random_probe(rng, kinds=["ghz", "product"], most=30)
    )
    source = {
        "probe": keys,
        "noise": [cases.random_entry(rng, "iid", 2), *cases.random_noise(rng, keys["sites"])][
            :: 1 if seed % 4 else -1
        ],
    }
    result = ss.predict(source)
    assert result.qfi - 1e-9 <= ss.channel_bound(source) <= result.heisenberg_limit * (1 + 1e-9)


def test_a_missing_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    result = ss.design({"probe": {"sites": 4}, "noise": iid("depolarizing", 0.1)})
    assert result.channel_bound is None
    assert any("pip install '.[sdp]'" in note for note in result.notes)
