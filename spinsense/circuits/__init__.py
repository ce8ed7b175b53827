"""Registers, preparation, phase, readout and export, as Qiskit circuits."""
