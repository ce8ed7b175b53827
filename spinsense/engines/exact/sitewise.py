"""Local measurements as products of one-site observables.

The parity is one such product. The distribution of the total along x is the Fourier transform of
a family of them, in which each site contributes z to the power of its level.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spinsense.codes.irreps import Irrep
from spinsense.engines.exact.method import outcome_rows
from spinsense.linalg import Array, dagger
from spinsense.metrology.readouts import Measurement
from spinsense.noise.scenarios import Cluster, Scenario


@dataclass(frozen=True)
class Sitewise:
    """The product observables that make up a local `measurement` of `read` sites."""

    irrep: Irrep
    measurement: Measurement
    read: int

    @cached_property
    def _step(self) -> int:
        return int(np.gcd.reduce(np.diff(self.irrep.x_values)))

    @property
    def count(self) -> int:
        """How many observables there are."""
        if self.measurement is Measurement.PARITY:
            return 1
        return 2 * self.irrep.quanta * self.read // self._step + 1

    @cached_property
    def _eigenvalues(self) -> Array:
        if self.measurement is Measurement.PARITY:
            return self.irrep.parities[None]
        scores = (self.irrep.quanta - self.irrep.x_values) // self._step
        return np.exp(2j * np.pi * np.outer(np.arange(self.count), scores) / self.count)

    def observables(self, cluster: Cluster) -> Array:
        """Each observable's factor on a cluster, pulled back through the noise."""
        total = np.ones((self.count, 1, 1), dtype=complex)
        for site, read in zip(cluster.sites, cluster.read, strict=True):
            basis = self.irrep.x_basis(site)
            values = self._eigenvalues if read else np.ones_like(self._eigenvalues)
            factor = (dagger(basis) * values[:, None]) @ basis
            size = total.shape[1] * len(basis)
            total = np.einsum("zab,zcd->zacbd", factor, total).reshape(-1, size, size)
        return cluster.pull_back(total)

    def distribution(self, means: Array, norm: Array) -> tuple[Array, Array]:
        """The outcomes and their weights, from the observables' `means` on the last axis."""
        if self.measurement is Measurement.PARITY:
            signs = np.array([1, -1])
            return outcome_rows(signs), (norm[..., None] + means * signs) / 2
        values = self.irrep.quanta * self.read - self._step * np.arange(self.count)
        return outcome_rows(values), np.fft.fft(means, norm="forward")


def site_clusters(case: Scenario, irrep: Irrep) -> Iterator[Cluster]:
    """The scenario's clusters. Without permutation symmetry, each site of the bulk is its own."""
    for cluster in case.clusters:
        if irrep.symmetric or cluster.sites != (-1,):
            yield cluster
        else:
            for site in sorted(set(range(irrep.sites)).difference(case.named)):
                yield replace(cluster, sites=(site,), copies=1)


def largest_cluster(case: Scenario) -> int:
    """The most sites that the noise joins."""
    return max(len(cluster.sites) for cluster in case.clusters)
