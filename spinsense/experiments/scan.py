"""The QFI and each readout's Fisher information over the cats of one irrep."""

import math
from fractions import Fraction

import numpy as np
from scipy import optimize

from spinsense.engines.exact import ExactEngine, Figure
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.results import Progress
from spinsense.linalg import Array
from spinsense.metrology.fringe import Fringe
from spinsense.metrology.readouts import READOUTS, Measurement

#: Every M is tried when there are at most this many.
_EXHAUSTIVE = 64
#: A figure is left out of the scan if it would take longer than this for one M.
SECONDS = 4.0
#: Across a rippled peak, each side gets at most this many cats, and this many seconds.
_RIPPLE_CATS, _RIPPLE_SECONDS = 64, 1.0


class Scan:
    """The figures of each cat, with the θ of each. Cats are indexed from the smallest M."""

    def __init__(self, experiment: Experiment, progress: Progress) -> None:
        self._experiment, self._progress = experiment, progress
        J = experiment.probe.irrep.J
        self.least, self.count = J % 1 or Fraction(1), math.ceil(J)
        self.values: dict[str, dict[int, tuple[float, float]]] = {}
        self.unaffordable: set[str] = set()

    def _engine(self, index: int) -> ExactEngine:
        cat = self._experiment.probe.replace(kind="cat", M=self.least + index, amplitudes=None)
        return ExactEngine(cat, self._experiment.noise_model)

    def measure(self, index: int, names: list[str]) -> None:
        """Compute the missing ones of these figures for one cat."""
        names = [name for name in names if index not in self.values.setdefault(name, {})]
        engine = self._engine(index) if names else None
        for name in names:
            assert engine is not None
            readout = READOUTS.get(name)
            if readout and readout.obstacle(engine.probe, engine.noise.erased_count):
                continue
            patience = SECONDS * (1 if self.count > 16 else 10)
            if engine.seconds(readout.measurement if readout else Figure.QFI) > patience:
                self.unaffordable.add(name)
                continue
            theta = engine.probe.steepest_phase
            self.values[name][index] = (
                _steepest(engine.fringe(readout))
                if readout
                else (engine.information(theta)[0], theta)
            )

    def best(self, name: str) -> int | None:
        """The index at which a figure is largest; among equals, the first."""
        found = self.values.get(name, {})
        most = max((value for value, _ in found.values()), default=0.0)
        return min(
            (i for i, (value, _) in found.items() if value >= most * (1 - 1e-10)), default=None
        )

    def winner(self, among: list[str], index: int | None = None) -> tuple[int, str] | None:
        """The cat and the readout with the most information, or the best readout of one cat."""
        options = [(self.best(name) if index is None else index, name) for name in among]
        known = [(i, name) for i, name in options if i is not None and i in self.values[name]]
        most = max((self.values[name][i][0] for i, name in known), default=0.0)
        return next(
            ((i, name) for i, name in known if self.values[name][i][0] >= most * (1 - 1e-9)), None
        )

    def search(self, names: list[str]) -> None:
        """Try every M, or a coarse grid and then ever closer around each figure's best."""
        grid = (
            np.arange(self.count) if self.count <= _EXHAUSTIVE else _coarse(self.count)
        ).tolist()
        for index in grid:
            self.measure(index, ["qfi"])
        ceilings = {i: self.values["qfi"].get(i, (math.inf,))[0] for i in grid}
        for done, name in enumerate(["qfi", *names]):
            readout = READOUTS.get(name)
            slow = readout and self._engine(grid[0]).seconds(readout.measurement) > 0.1
            for index in sorted(grid, key=lambda i: -ceilings[i]):
                # No readout exceeds the QFI, so a slow one is spared the cats that cannot win.
                if not slow or ceilings[index] >= self._value(name, self.best(name)):
                    self.measure(index, [name])
            tried = set(grid)
            while (closer := self._next(name, tried)) is not None:
                tried.add(closer)
                self.measure(closer, [name])
            if readout and readout.measurement is Measurement.TOTAL_X:
                self._cross_ripples(name)
            self._progress(done + 1, len(names) + 1)

    def _cross_ripples(self, name: str) -> None:
        """Try every cat near the best: Jₓ's information jumps by a few percent between them."""
        best = self.best(name)
        if best is None or not self._value(name, best):
            return
        seconds = self._engine(best).seconds(READOUTS[name].measurement)
        reach = int(_RIPPLE_SECONDS / max(seconds, _RIPPLE_SECONDS / _RIPPLE_CATS))
        for index in range(max(0, best - reach), min(self.count, best + reach + 1)):
            self.measure(index, [name])

    def _value(self, name: str, index: int | None) -> float:
        found = self.values.get(name, {})
        return found[index][0] if index in found else 0.0

    def _next(self, name: str, tried: set[int]) -> int | None:
        """The next cat to try: a parabola's peak, and every third time a midpoint."""
        best = self.best(name)
        if best is None or not self._value(name, best):
            return None
        below = max((i for i in tried if i < best), default=best)
        above = min((i for i in tried if i > best), default=best)
        if max(best - below, above - best) < 2:
            return None
        left, right = (self._value(name, best) - self._value(name, i) for i in (below, above))
        pull = left * (above - best) + right * (best - below)
        if pull <= 0 or len(tried) % 3 == 0:
            return (below + best) // 2 if best - below > above - best else (best + above) // 2
        step = (left * (above - best) ** 2 - right * (best - below) ** 2) / (2 * pull)
        nearest = [best + round(step), best + 1, best - 1]
        return next(index for index in nearest if below < index < above and index != best)


def _coarse(count: int) -> Array:
    spaced = np.r_[np.geomspace(1, count, 16), np.linspace(1, count, 7), count - 1]
    return np.unique(spaced.round().astype(np.int64) - 1)


def _steepest(fringe: Fringe) -> tuple[float, float]:
    """The most Fisher information within the window, and where. Its middle wins ties."""
    if not fringe.has_signal:
        return 0.0, fringe.reference
    low, high = fringe.window
    middle, width = (low + high) / 2, high - low
    options = {"xatol": 1e-3 * width}
    bounded = (low + width / 8, high - width / 8)
    found = optimize.minimize_scalar(
        lambda theta: -fringe.fisher(theta), bounds=bounded, options=options
    )
    central = fringe.fisher(middle)
    return (
        (central, middle)
        if central >= -found.fun * (1 - 1e-6)
        else (-float(found.fun), float(found.x))
    )
