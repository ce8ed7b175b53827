"""Linear algebra on registers of sites.

A vector on several sites is flat, with site 0 as its least significant digit, as in Qiskit.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def dagger(matrices: Array) -> Array:
    """The adjoint of each matrix in a stack."""
    return np.swapaxes(matrices, -1, -2).conj()


def kron(factors: Sequence[Array]) -> Array:
    """The tensor product, with the first factor least significant."""
    return reduce(np.kron, reversed(factors))


def digits(levels: int, count: int) -> Array:
    """Each site's level in each basis state, with shape (levels**count, count)."""
    return np.arange(levels**count)[:, None] // levels ** np.arange(count) % levels


def group_sites(vectors: Array, sites: Sequence[int], levels: int, count: int) -> Array:
    """Reshape (..., all sites) to (..., other sites, `sites`)."""
    tensor = vectors.reshape(-1, *(levels,) * count)
    moved = np.moveaxis(tensor, [count - site for site in reversed(sites)], range(-len(sites), 0))
    return moved.reshape(*vectors.shape[:-1], -1, levels ** len(sites))


def act(matrix: Array, vectors: Array, sites: Sequence[int], levels: int, count: int) -> Array:
    """Apply `matrix` to some of the `count` sites of each vector in a stack."""
    result = group_sites(vectors, sites, levels, count).reshape(-1, len(matrix)) @ matrix.T
    tensor = result.reshape(-1, *(levels,) * count)
    moved = np.moveaxis(tensor, range(-len(sites), 0), [count - site for site in reversed(sites)])
    return moved.reshape(vectors.shape)


def superoperator(kraus: Array) -> Array:
    """A channel as a matrix on operators that are flattened row by row."""
    size = kraus.shape[1] ** 2
    return np.tensordot(kraus, kraus.conj(), (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)


def conjugate(
    kraus: Array, operators: Array, sites: Sequence[int], levels: int, count: int
) -> Array:
    """Σ K X K† on some of the `count` sites, for each operator X in a stack."""
    flat = operators.reshape(*operators.shape[:-2], -1)
    rows = [count + site for site in sites]
    if kraus.shape[1] <= 16:
        result = act(superoperator(kraus), flat, [*sites, *rows], levels, 2 * count)
    else:
        result = np.zeros(flat.shape, complex)
        for matrix in kraus:
            half = act(matrix, flat, rows, levels, 2 * count)
            result += act(matrix.conj(), half, sites, levels, 2 * count)
    return result.reshape(operators.shape)


def partial_trace(operators: Array, sites: Sequence[int], levels: int, count: int) -> Array:
    """Trace `sites` out of each operator in a stack."""
    flat = operators.reshape(*operators.shape[:-2], -1)
    grouped = group_sites(flat, [*sites, *(count + site for site in sites)], levels, 2 * count)
    size = levels ** (count - len(sites))
    traced = grouped[..., :: levels ** len(sites) + 1].sum(axis=-1)
    return traced.reshape(*operators.shape[:-2], size, size)


def square_root(gram: Array) -> Array:
    """F with F F† = `gram` for each positive matrix in a stack, less the columns that vanish."""
    values, vectors = np.linalg.eigh(gram)
    values = np.where(values > 1e-15 * values[..., -1:].clip(0), values, 0.0)
    rank = max(1, int(np.count_nonzero(values, axis=-1).max()))
    return vectors[..., -rank:] * np.sqrt(values[..., None, -rank:])


def polar(matrices: Array) -> tuple[Array, Array]:
    """The isometric factor and the trace norm of each matrix in a stack."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right, values.sum(axis=-1)


def fewest_rows(matrices: Array) -> Array:
    """R with R†R = A†A and no more rows than columns, for each A in a stack."""
    triangles: Any = np.linalg.qr(matrices, mode="r")
    return triangles


def hermitian_basis(size: int) -> Array:
    """An orthonormal basis of the Hermitian matrices, over the real numbers."""
    units = np.eye(size * size).reshape(-1, size, size)
    return (units + units.swapaxes(1, 2) + 1j * (units - units.swapaxes(1, 2))) / 2
