"""The worst input state of a channel on a code.

A channel with Kraus operators Aₗ has the squared entanglement fidelity Σ |tr ρAₗ|² on ρ. What it
loses, 1 − F², is the variance of the Aₗ in ρ, which is concave in ρ and precise when small.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from spinsense.linalg import Array, dagger, fewest_rows


def spread_operator(kraus: Array, rho: Array) -> Array:
    """W = Σ (A − ⟨A⟩)†(A − ⟨A⟩). The loss is tr ρW on `rho`, and at most ‖W‖ on any state."""
    means = np.einsum("lab,ba->l", kraus, rho)
    centred = (kraus - means[:, None, None] * np.eye(len(rho))).reshape(-1, len(rho))
    return dagger(centred) @ centred


def worst_state(operator: Callable[[Array], Array], size: int, steps: int = 300) -> Array:
    """The density matrix that maximises a concave tr ρW(ρ) whose gradient is W(ρ)."""

    def state(point: Array) -> tuple[Array, Array, float]:
        root = point.view(complex).reshape(size, size)
        norm = float(point @ point)
        return root, root @ dagger(root) / norm, norm

    start = np.eye(size, dtype=complex).ravel().view(float)
    scale = abs(np.trace(operator(state(start)[1]))) / size

    def objective(point: Array) -> tuple[float, Array]:
        root, rho, norm = state(point)
        gradient = operator(rho) / scale
        value = np.vdot(rho, gradient).real
        return -value, (-2 / norm * (gradient @ root - value * root)).ravel().view(float)

    if scale < 1e-24:
        return state(start)[1]
    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-15, "gtol": 1e-10}
    return state(
        optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    )[1]


def worst_loss(kraus: Array) -> float:
    """1 − F² on the worst state, from above, for trace-preserving Kraus operators."""
    size = kraus.shape[-1]
    if len(kraus) > size**2:
        kraus = fewest_rows(kraus.reshape(len(kraus), -1)).reshape(-1, size, size)
    diagonals = np.einsum("laa->al", kraus)
    if np.abs(kraus * (1 - np.eye(size))).max() < 1e-12:
        rho = np.diag(enclosing_weights(diagonals))
    else:
        rho = worst_state(lambda rho: spread_operator(kraus, rho), size)
    return min(1.0, float(np.linalg.eigvalsh(spread_operator(kraus, rho))[-1]))


def enclosing_weights(points: Array) -> Array:
    """The mixture of the points that is the centre of the smallest ball around them all.

    It maximises their variance. Each step moves weight from the nearest point that has some to
    the farthest, by the best amount. Only distances enter, so close points lose no precision.
    """
    offsets = points - points.mean(axis=0)
    gram = (offsets @ dagger(offsets)).real
    distances = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram
    weights = np.zeros(len(points))
    np.add.at(weights, list(np.unravel_index(distances.argmax(), distances.shape)), 0.5)
    for _ in range(5000):
        reach = distances @ weights
        far, near = reach.argmax(), np.where(weights > 0, reach, np.inf).argmin()
        if reach[far] - reach[near] <= 1e-13 * reach[far]:
            break
        moved = min(weights[near], (reach[far] - reach[near]) / (2 * distances[far, near]))
        weights[[far, near]] += moved, -moved
    return weights
