"""θ from a fringe measured at known phases, for noise that is too little known to model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spinsense.linalg import Array
from spinsense.metrology.estimators import Z95, Estimator, accepted_range


def _moments(counts: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The shots, the mean score and the mean squared score in each row."""
    shots = counts.sum(axis=-1).clip(1)
    return shots, counts @ scores / shots, counts @ scores**2 / shots


@dataclass(frozen=True, eq=False)
class FittedFringe(Estimator):
    """The mean of the outcomes' `scores` as b + c·cos(kθ) + c′·sin(kθ), and its covariance."""

    scores: Array
    frequency: float
    parameters: Array
    covariance: Array
    square: float
    #: χ² per degree of freedom. Above 1 it scales the covariance.
    misfit: float

    @classmethod
    def fit(cls, scores: Array, frequency: float, phases: Array, counts: Array) -> "FittedFringe":
        """Least squares on a row of counts for each known phase, with robust errors."""
        shots, means, squares = _moments(counts, scores)
        variances = (squares - means**2 + 1 / shots) / shots
        design = _waves(frequency * phases)
        solver = np.linalg.pinv(design * np.sqrt(shots)[:, None]) * np.sqrt(shots)
        parameters = solver @ means
        residual = np.eye(len(phases)) - design @ solver
        expected = float(shots @ (residual**2 @ variances))
        misfit = float(shots @ (residual @ means) ** 2) / expected if len(phases) > 3 else 0.0
        covariance = (solver * variances) @ solver.T * max(1.0, misfit)
        return cls(scores, frequency, parameters, covariance, float(squares.mean()), misfit)

    @property
    def contrast(self) -> float:
        """The fringe's amplitude."""
        return float(np.hypot(*self.parameters[1:]))

    @property
    def contrast_error(self) -> float:
        """The standard error of `contrast`."""
        along = np.r_[0, self.parameters[1:]] / (self.contrast or 1)
        return float(np.sqrt(along @ self.covariance @ along))

    @property
    def has_signal(self) -> bool:
        """Whether the contrast stands four standard errors above 0."""
        return self.contrast > 4 * self.contrast_error

    @cached_property
    def _turn(self) -> tuple[float, float]:
        """The phase at which the fringe starts, within ±π/2, and its signed amplitude."""
        cosine, sine = self.parameters[1:]
        sign = 1.0 if cosine >= 0 else -1.0
        return float(np.arctan2(sign * sine, sign * cosine)), sign * self.contrast

    @cached_property
    def window(self) -> tuple[float, float]:  # type: ignore[override]
        """The range in which the fitted fringe only rises or only falls."""
        return self._turn[0] / self.frequency, (self._turn[0] + np.pi) / self.frequency

    def mean(self, theta: Array | float) -> Array:
        """The fitted mean score at each θ."""
        return _waves(self.frequency * np.asarray(theta)) @ self.parameters

    def estimates(self, counts: Array) -> Array:
        turn, amplitude = self._turn
        cosine = (_moments(counts, self.scores)[1] - self.parameters[0]) / amplitude
        return (turn + np.arccos(cosine.clip(-1, 1))) / self.frequency

    def interval(self, counts: Array) -> tuple[float, float]:
        """The θ at which the fit and the counts agree, given the errors of both."""
        shots, mean, square = _moments(counts, self.scores)

        def excess(theta: float) -> float:
            waves, fitted = _waves(np.asarray(self.frequency * theta)), self.mean(theta)
            variance = max(square - fitted**2, 1 / shots) / shots + waves @ self.covariance @ waves
            return float((mean - fitted) ** 2 - Z95**2 * variance)

        best = float(self.estimates(counts[None])[0])
        return accepted_range(excess, np.linspace(*self.window, 65), best)

    def shot_variance(self, theta: float) -> float:
        slope = self.frequency * self.contrast * np.sin(self.frequency * theta - self._turn[0])
        return float(max(self.square - self.mean(theta) ** 2, 1e-12) / max(slope**2, 1e-300))


def _waves(angles: Array) -> Array:
    return np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=-1)
