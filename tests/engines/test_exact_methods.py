"""Every exact method, wherever it applies, against brute force."""

from collections import defaultdict

import numpy as np
import pytest

from spinsense.codes.probes import Probe
from spinsense.engines import exact
from spinsense.engines.exact import METHODS, ExactEngine, Figure
from spinsense.metrology.readouts import READOUTS
from spinsense.noise.model import KINDS, Noise
from spinsense.spec import select
from tests import cases, twin

SETTINGS = {
    "symmetric": (("symmetric",), ("cat",) * 4 + ("superposition", "word"), cases.NOISE_KINDS),
    "uniform": (("symmetric",), ("cat", "cat", "superposition"), ("iid", "iid", "count", "p")),
    "local": (("symmetric",), ("cat", "superposition"), ("local", "anywhere", "sites", "p")),
    "families": (cases.ALL_FAMILIES[1:], ("cat", "superposition"), cases.NOISE_KINDS),
    "product": (("symmetric", "scar"), ("product",), cases.NOISE_KINDS),
}


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("setting", SETTINGS)
def test_each_method_matches_brute_force(setting, seed, monkeypatch):
    families, kinds, noise_kinds = SETTINGS[setting]
    rng = np.random.default_rng([seed, len(setting)])
    probe = Probe(**cases.random_probe(rng, families, kinds, most=70))
    entries = [select(e, "kind", KINDS) for e in cases.random_noise(rng, probe.sites, noise_kinds)]
    noise, theta = Noise.build(entries, probe.sites, probe.irrep.levels), rng.uniform(0.1, 1)
    names = [n for n, r in READOUTS.items() if not r.obstacle(probe, noise.erased_count)]
    qfi, fisher, chances = twin.figures(probe, entries, theta, names)
    assert all(value <= qfi + 1e-8 for value in fisher.values())
    assert qfi <= probe.qfi_ideal + 1e-8
    assert ExactEngine(probe, noise).qfi_ceiling(theta) >= qfi - 1e-8

    covered = set()
    for method in METHODS:
        monkeypatch.setattr(exact, "METHODS", (method,))
        engine = ExactEngine(probe, noise)
        if engine.seconds(Figure.QFI) < 3:
            covered.add("qfi")
            kept, loss = engine.information(theta)
            assert kept == pytest.approx(qfi, abs=1e-8), method
            assert loss * probe.qfi_ideal == pytest.approx(probe.qfi_ideal - qfi, abs=1e-8), method
        for name in names:
            if engine.seconds(READOUTS[name].measurement) < (20 if name not in covered else 1):
                covered.add(name)
                fringe, found = engine.fringe(READOUTS[name]), defaultdict(float)
                for outcome, p in zip(fringe.outcomes, fringe.probabilities(theta), strict=True):
                    found[tuple(outcome[1:])] += p
                for outcome in {*found, *chances[name]}:
                    assert found[outcome] == pytest.approx(chances[name][outcome], abs=1e-10), (
                        method
                    )
                assert fringe.fisher(theta) == pytest.approx(fisher[name], abs=1e-8), method
    assert covered == {"qfi", *names}
