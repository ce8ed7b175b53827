"""Whole circuits in Aer, with errors in every gate and measurement."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target as QiskitTarget
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from spinsense import limits
from spinsense.circuits.sensing import NOISE_SLOT
from spinsense.circuits.targets import Device, Target
from spinsense.engines.aer.simulator import shots_of
from spinsense.errors import TooLargeError
from spinsense.linalg import Array
from spinsense.noise.aer import append_noise
from spinsense.noise.model import Noise

#: Turns about z are done in software on most devices, and have no error.
_ERROR_FREE = {"rz", "p", "u1", "barrier", "measure", "delay"}


class NoisyDevice:
    """Simulates one transpiled circuit, with `noise` put in at the barrier that keeps its place."""

    def __init__(self, circuit: QuantumCircuit, target: Target, noise: Noise, model: Any) -> None:
        active = {circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits}
        if model is None and target.backend is not None and not target.device.has_error_rates:
            model = _backend_model(target.backend.target, active)
        self._simulator = AerSimulator(
            noise_model=_uniform_model(target.device, circuit) if model is None else model
        )
        self._circuit = QuantumCircuit(circuit.qubits, *circuit.cregs)
        for step in circuit.data:
            if step.label == NOISE_SLOT:
                append_noise(self._circuit, noise, step.qubits)
            else:
                self._circuit.append(step)
        self._qubits = len(active) + self._circuit.num_qubits - circuit.num_qubits

    def _by_density_matrix(self, shots: int) -> bool:
        return self._qubits <= 13 and shots > 2**self._qubits

    def check(self, shots: int, jobs: int) -> None:
        """Refuse `jobs` jobs of this many shots, if they would not fit or not end."""
        memory = 16.0 * 2.0 ** min(self._qubits, 1000)
        passes = 2**self._qubits if self._by_density_matrix(shots) else shots
        seconds = jobs * passes * len(self._circuit.data) * (1e-6 + 1e-10 * memory)
        if memory > limits.MEMORY_BYTES or seconds > limits.AER_SECONDS or shots > limits.AER_SHOTS:
            raise TooLargeError(
                f"device noise on {self._qubits} qubits needs about {memory / 2**30:.2g} GB of "
                f"memory and {seconds / 3600:.2g} hours for {shots:,} shots at each of {jobs} "
                "phases. Up to 12 qubits work at any usual number of shots; beyond that use "
                "fewer shots, or export the circuit"
            )

    def shots(
        self, theta: float, shots: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """Rows of measured bits and their counts."""
        dense = self._by_density_matrix(shots)
        self._simulator.set_options(method="density_matrix" if dense else "statevector")
        bound = self._circuit.assign_parameters([theta] * self._circuit.num_parameters)
        return shots_of(self._simulator, bound, shots, rng, 10**6 if dense else 2000)


def _backend_model(target: QiskitTarget, active: set[int]) -> NoiseModel:
    """Aer's model of a backend's gate and readout errors, on only the qubits in use."""
    part = QiskitTarget(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        used = {on: rates for on, rates in target[name].items() if on and active.issuperset(on)}
        if used:
            part.add_instruction(target.operation_from_name(name), used, name=name)
    model = NoiseModel()
    for name, qubits, error in basic_device_gate_errors(target=part):
        model.add_quantum_error(error, name, qubits)
    for qubits, error in basic_device_readout_errors(target=part):
        model.add_readout_error(error, qubits)
    return model


def _uniform_model(device: Device, circuit: QuantumCircuit) -> NoiseModel:
    """Each gate depolarizes its qubits, and each bit flips, with the table's probabilities."""
    model = NoiseModel()
    gates = {(step.name, len(step.qubits)) for step in circuit.data if step.name not in _ERROR_FREE}
    for name, size in sorted(gates):
        if rate := device.one_qubit_error if size == 1 else device.two_qubit_error:
            model.add_all_qubit_quantum_error(depolarizing_error(rate, size), name)
    if flip := device.readout_error:
        model.add_all_qubit_readout_error(ReadoutError([[1 - flip, flip], [flip, 1 - flip]]))
    return model
