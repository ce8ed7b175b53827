"""The inaccuracy ε of a code: the purified distance that its best recovery leaves.

By Bény and Oreshkov, F = √(1 − ε²) is min over logical ρ of max over environment states σ of
tr √(Σ σᵢⱼ Kᵢρ²Kⱼ†). Any recovery bounds ε from above and any ρ bounds it from below, so the
optimisations here end in a rigorous interval.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spinsense.codes.logical import Branches
from spinsense.codes.worst_case import enclosing_weights, spread_operator, worst_loss, worst_state
from spinsense.errors import TooLargeError
from spinsense.linalg import Array, dagger, fewest_rows, polar

#: About how many floating-point operations an optimisation may take.
_WORK = 4e10


@dataclass(frozen=True)
class Inaccuracy:
    """The ε that the best recovery found reaches, and the range in which the true ε lies."""

    value: float
    low: float
    high: float
    #: Whether the off-diagonal Knill–Laflamme terms vanish.
    diagonal: bool


def inaccuracy(channel: Iterable[Branches], error: float = 0.0) -> Inaccuracy:
    """ε of the code whose words the channel acts on. `error` bounds the channel's own."""
    branches = [part.compressed() for part in channel]
    if branches[0].factors.shape[1] == 1:
        return Inaccuracy(0.0, 0.0, 0.0, True)
    apart = [_separated(part) for part in branches]
    separated = [part for part in apart if part is not None]
    if diagonal := len(separated) == len(branches):
        low, high = _diagonal_loss(separated)
    else:
        low, high = _general_loss([part.joined() for part in branches])
    squares = np.clip([high, min(low, high) - error, high + error], 0, 1)
    value, low, high = np.sqrt(squares).tolist()
    return Inaccuracy(value, low, high, diagonal)


def _separated(branches: Branches) -> Array | None:
    """The factors with an output space for each word, if the words' outputs are orthogonal."""
    factors = branches.factors
    if branches.separated:
        return factors
    for x in range(1, factors.shape[1]):
        if np.abs(dagger(factors[:, x, None]) @ factors[:, :x]).max() > 1e-12:
            return None
    return Branches(factors, True).compressed().factors


def _diagonal_loss(factors: list[Array]) -> tuple[float, float]:
    """ε² = 1 − max_σ min_x f(ρ_x, σ)², over the environment's states ρ_x.

    That is the squared radius of the smallest ball around purifications of the ρ_x, when each is
    turned to face its centre. Two words need one step, and so do states that commute.
    """
    words = factors[0].shape[1]
    work = sum(
        f.size * min(f.shape[3], words * f.shape[2]) * 40 + 2e4 * f[..., 0, 0].size for f in factors
    )
    if words == 2:
        centres = [f[:, 0] for f in factors]
    else:
        stacked = (f.reshape(len(f), -1, f.shape[-1]) for f in factors)
        centres = [fewest_rows(rows) / np.sqrt(words) for rows in stacked]
    best, weights = 1.0, np.full(words, 1 / words)
    for _ in range(int(np.clip(_WORK / work, 2, 500))):
        turned = [
            polar(c[:, None] @ dagger(f))[0] @ f for c, f in zip(centres, factors, strict=True)
        ]
        points = np.concatenate([t.swapaxes(0, 1).reshape(words, -1) for t in turned], axis=1)
        weights = enclosing_weights(points)
        radius = float(np.sum(np.abs(points - weights @ points) ** 2, axis=1).max())
        centres = [np.tensordot(t, weights, (1, 0)) for t in turned]
        settled, best = abs(radius - best) <= 1e-11 * radius, min(best, radius)
        if settled or words == 2:
            break
    if words == 2 or all(f.shape[-1] == 1 for f in factors):
        return float(weights @ np.sum(np.abs(points - weights @ points) ** 2, axis=1)), best
    pieces = [(f * weights[:, None, None])[:, weights > 0, :, None] for f in factors]
    return 1 - sum(map(_fidelity_ceiling, pieces, [c.conj() for c in centres])), best


def overlap(weighted: Array, environment: Array) -> Array:
    """T with T T† = Σ σᵢⱼ Kᵢρ²Kⱼ†, from K·ρ with the axes (branch, …, output, word, Kraus)."""
    rows = weighted.reshape(len(weighted), -1, weighted.shape[-1]) @ environment.swapaxes(1, 2)
    return rows.reshape(*weighted.shape[:-2], -1)


def weighted_by(factors: Array, rho: Array) -> Array:
    """K·ρ with the axes (branch, output, word, Kraus index). ρ is nudged to full rank."""
    full = (1 - 1e-7) * rho + 1e-7 * np.eye(len(rho)) / len(rho)
    return np.einsum("bxoe,xy->boye", factors, full, optimize=True)


def recovered(factors: Array, adjoint: Array) -> Array:
    """The operators Rₖ·Kₑ, with the axes (branch, k, e, word, word), from T's polar factor."""
    count, words, size, width = factors.shape
    product = dagger(adjoint) @ factors.swapaxes(1, 2).reshape(count, size, -1)
    return product.reshape(count, words, -1, words, width).transpose(0, 2, 4, 1, 3)


def _general_loss(factors: list[Array]) -> tuple[float, float]:
    """Climb to the best recovery for each ρ by power iteration, and to the worst ρ by L-BFGS."""
    words = factors[0].shape[1]
    work = sum(
        len(f) * (2e5 + 60 * words * f.shape[3] * f.shape[2] * (f.shape[2] + words * f.shape[3]))
        for f in factors
    )
    if work > _WORK / 5 or words > 32:
        raise TooLargeError("the words overlap after the noise, and are too many to optimise over")
    steps = min(int(5 * _WORK / work), 4000)
    environments = [fewest_rows(f.reshape(len(f), -1, f.shape[-1])).conj() for f in factors]
    sweeps = int(np.clip(np.sqrt(steps), 5, 60))

    def best_recovery(rho: Array, sweeps: int) -> Array:
        kraus = []
        for index, part in enumerate(factors):
            weighted, previous = weighted_by(part, rho), 0.0
            for _ in range(sweeps):
                adjoint = polar(overlap(weighted, environments[index]))[0]
                traces = np.einsum(
                    "boyk,boye->bke",
                    adjoint.reshape(*weighted.shape[:3], -1),
                    weighted.conj(),
                    optimize=True,
                )
                environments[index], value = traces, float(np.vdot(traces, traces).real)
                if abs(value - previous) < 1e-15:
                    break
                previous = value
            kraus.append(recovered(part, adjoint).reshape(-1, words, words))
        return np.concatenate(kraus)

    rho = worst_state(
        lambda rho: spread_operator(best_recovery(rho, sweeps), rho), words, steps // sweeps
    )
    high = worst_loss(best_recovery(rho, 4 * sweeps))
    pieces = [weighted_by(part, rho)[:, None] for part in factors]
    return 1 - sum(map(_fidelity_ceiling, pieces, environments)), high


def _fidelity_ceiling(weighted: Array, environment: Array) -> float:
    """An upper bound on F² for this ρ over every σ, which is tight at the best one.

    For any Y > 0 on a branch, F² ≤ tr Y · ‖tr(ρKᵢ†Y⁻¹Kⱼρ)‖. `weighted` has the axes (branch,
    piece, output, word, Kraus index), where the pieces are orthogonal parts of the output.
    """
    left, values, _ = np.linalg.svd(overlap(weighted, environment), full_matrices=False)
    rows = weighted.reshape(*weighted.shape[:3], -1)
    turned, scale = dagger(left) @ rows, values.sum(axis=(1, 2), keepdims=True)
    outside = rows - left @ turned
    bounds = []
    for floor in 10.0 ** np.arange(-14, 1):
        least = floor * scale + 1e-150
        parts = [turned / np.sqrt(values + least)[..., None], outside / np.sqrt(least)[..., None]]
        columns = np.concatenate(parts, axis=2).reshape(len(rows), -1, weighted.shape[-1])
        trace = (scale + least * rows.shape[1] * rows.shape[2]).ravel()
        bounds.append(trace * np.linalg.eigvalsh(dagger(columns) @ columns)[:, -1])
    return float(np.min(bounds, axis=0).sum())
