"""The posterior of θ over a whole period, from cats of several sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spinsense.linalg import Array
from spinsense.metrology.fringe import Fringe

#: Cells whose posterior is this many nats below the best are dropped.
_DEPTH = 40.0
_MOST_CELLS = 4096


@dataclass(frozen=True)
class Belief:
    """A prior: its logarithm, its range, and the width of its finest feature."""

    log_density: Callable[[Array], Array]
    low: float
    high: float
    resolution: float
    #: Whether the range is a whole period, so that its two ends are the same phase.
    periodic: bool


@dataclass(frozen=True)
class Posterior:
    """A density on cells of width `step` centred on `thetas`. Cells of no weight are left out."""

    thetas: Array
    density: Array
    step: float

    def quantile(self, share: float) -> float:
        """The θ below which this share of the posterior lies."""
        masses = self.density * self.step
        index = min(int(np.searchsorted(masses.cumsum(), share)), len(masses) - 1)
        within = (share - masses[:index].sum()) / masses[index]
        return float(self.thetas[index] + (within - 0.5) * self.step)

    @property
    def interval(self) -> tuple[float, float]:
        """The central 95% credible interval."""
        return self.quantile(0.025), self.quantile(0.975)

    def peak(self, reach: float) -> tuple[float, float]:
        """The mean within `reach` of the highest point, and the share of the posterior there."""
        near = np.abs(self.thetas - self.thetas[self.density.argmax()]) <= reach
        mass = self.density[near].sum()
        return float(self.thetas[near] @ self.density[near] / mass), float(mass * self.step)


def posterior(rungs: Sequence[tuple[Fringe, Array]], belief: Belief) -> Posterior:
    """Combine each cat's fringe and counts, from the smallest M up.

    The grid is refined as each rung sharpens the likelihood, and only where there is weight, so
    the cost grows with the number of rungs and not with M.
    """
    step = belief.high - belief.low
    cells, information = np.array([belief.low + step / 2]), belief.resolution**-2
    terms = np.zeros((4, 0), dtype=complex)

    def log_posterior(thetas: Array) -> Array:
        counts, frequencies, means, waves = terms
        turns, which = np.unique(frequencies.real, return_inverse=True)
        chances = means.real + (np.exp(-1j * np.outer(thetas, turns))[:, which] * waves).real
        return np.log(chances.clip(1e-15)) @ counts.real + belief.log_density(thetas)

    for index, (fringe, counts) in enumerate(rungs):
        seen, frequency = counts > 0, float(fringe.frequencies[-1])
        new = [counts[seen], np.full(seen.sum(), frequency), *fringe.coefficients[:, seen]]
        terms = np.concatenate([terms, new], axis=1)
        information += counts.sum() * frequency**2  # No cat has more than 4M² a shot.
        finest = information**-0.5 / (4 if index == len(rungs) - 1 else 1)
        while step > finest and len(cells) <= _MOST_CELLS:
            step /= 3
            cells = (cells[:, None] + step * np.array([-1, 0, 1])).ravel()
            if len(cells) > 100:
                logs = log_posterior(cells)
                cells = cells[logs >= logs.max() - _DEPTH - step**2 * information]
    logs = log_posterior(cells)
    weights = np.exp(logs - logs.max())
    if belief.periodic:
        period, top = belief.high - belief.low, cells[weights.argmax()]
        cells = top + (cells - top + period / 2) % period - period / 2
    order = np.argsort(cells)
    order = order[weights[order] > 1e-15]
    return Posterior(cells[order], weights[order] / (weights.sum() * step), step)
