"""The most QFI that one site can have, which sets the limit without entanglement."""

import numpy as np

from spinsense.linalg import Array, dagger
from spinsense.metrology.fisher import qfi, sld
from spinsense.noise.scenarios import Cluster


def best_site_qfi(site: Cluster, generator: Array) -> float:
    """The QFI of the best state of one noisy site, whose generator has this diagonal.

    It alternates between the best observable for a state and the best state for an observable,
    starting from each balanced pair of levels and from a few fixed random states.
    """
    q = len(generator)
    if not any(step.targets(site.sites) for step in site.steps):
        return float(np.ptp(generator) ** 2)
    pairs = [
        np.eye(q)[0] + np.eye(q)[-1],
        *(np.eye(q)[a] + np.eye(q)[a + 1] for a in range(min(q - 1, 4))),
    ]
    starts = [*pairs, *(np.random.default_rng(0).normal(size=(6, q, 2)) @ [1, 1j])]
    turning = -1j * np.subtract.outer(generator, generator)
    best = 0.0
    for state in starts:
        previous = 0.0
        for _ in range(max(3, min(200, 10**7 // q**3))):
            pure = np.outer(state, state.conj()) / np.vdot(state, state)
            rho, slope = site.evolve(np.array([pure, turning * pure]))
            value, observable = qfi(rho, slope), sld(rho, slope)
            best = max(best, value)
            if value <= previous * (1 + 1e-12):
                break
            first, second = site.pull_back(np.array([observable, observable @ observable]))
            merit = 2 * turning.conj() * first - second
            state, previous = np.linalg.eigh((merit + dagger(merit)) / 2)[1][:, -1], value
    return best
