"""Noise as Aer instructions, on sites held in qubit registers."""

from collections.abc import Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit_aer.noise import QuantumError, kraus_error

from spinsense.errors import TooLargeError
from spinsense.linalg import Array, digits
from spinsense.noise.model import Noise, Step

_MOST_TERMS = 20_000


def padded(kraus: Array, levels: int) -> Array:
    """Operators on sites as operators on their qubits, which leave unused values alone.

    On the unused values each is a multiple of 1, so a mixture of unitaries stays one.
    """
    size, width = kraus.shape[1], (levels - 1).bit_length()
    sites = round(np.log(size) / np.log(levels))
    used = digits(levels, sites) @ (1 << width * np.arange(sites))
    result = np.linalg.norm(kraus, axis=(1, 2))[:, None, None] * np.eye(1 << width * sites)
    result = result.astype(complex) / np.sqrt(size)
    result[:, used[:, None], used] = kraus
    return result


def instructions(noise: Noise) -> Iterator[tuple[Instruction, list[int]]]:
    """Each of the noise's channels in order, with its qubits. Erased sites are just not read."""
    width, everything = (noise.levels - 1).bit_length(), range(noise.sites)

    def placed(step: Step, error: QuantumError) -> Iterator[tuple[Instruction, list[int]]]:
        for target in step.targets(everything):
            qubits = [width * site + bit for site in target for bit in range(width)]
            yield error.to_instruction(), qubits

    for step in noise.steps:
        error = kraus_error(list(padded(step.kraus, noise.levels)))
        if not step.drawn:
            yield from placed(step, error)
            continue
        count = step.placement_count(noise.sites)
        if count * len(step.kraus) ** step.uses(noise.sites) > _MOST_TERMS:
            raise TooLargeError(
                f"noise anywhere on {step.drawn} of {noise.sites} sites has too many terms for "
                'one Aer instruction. Name its sites, or use engine = "exact"'
            )
        terms = []
        for placement in step.placements(noise.sites):
            targets = [qubits for _, qubits in placed(placement, error)]
            branches = [(QuantumCircuit(width * noise.sites), 1 / count)]
            for qubits in targets:
                branches = [
                    (circuit.compose(term, qubits), weight * chance)
                    for circuit, weight in branches
                    for term, chance in zip(error.circuits, error.probabilities, strict=True)
                ]
            terms += branches
        yield QuantumError(terms).to_instruction(), list(range(width * noise.sites))
