"""Shots from a device: simulated in Aer with its gate errors, or run through a `SamplerV2`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from spinsense.circuits.targets import Device, Target
from spinsense.errors import InputError, invalid
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.results import Progress, quietly
from spinsense.experiments.shots import Shots, check_table, dealt
from spinsense.linalg import Array
from spinsense.metrology.fringe import Fringe
from spinsense.metrology.readouts import Readout
from spinsense.noise.scenarios import Cases

if TYPE_CHECKING:
    from spinsense.circuits.sensing import SensingCircuit
    from spinsense.engines.aer.device import NoisyDevice


def fitted_circuit(
    experiment: Experiment,
    readout: Readout,
    target: Target,
    erased: tuple[int, ...],
    slot: bool = False,
) -> "SensingCircuit":
    """The cheapest circuit for a target. With `slot`, a barrier keeps the place of the noise."""
    from spinsense.circuits.sensing import measured_ancilla_wins, sensing_circuit

    probe = experiment.probe
    signed = measured_ancilla_wins(probe, readout)
    built = [
        sensing_circuit(probe, readout, erased, preparation=name, signed=signed, slot=slot)
        for name in target.preparations(probe.preparation)
    ]
    return replace(built[0], circuit=target.fit([each.circuit for each in built]))


class DeviceShots(Shots):
    """Shots with errors that the experiment's model lacks, so the fringe is measured too."""

    def __init__(
        self, experiment: Experiment, cases: Cases, target: Target, model: Any, sampler: Any
    ) -> None:
        super().__init__(experiment, cases, "aer" if sampler is None else "sampler")
        self._target, self._model, self._sampler = target, model, sampler
        self._job = cache(self._prepare)

    def _prepare(self, readout: Readout) -> tuple["SensingCircuit", "NoisyDevice | None"]:
        from spinsense.engines.aer.device import NoisyDevice

        noise, simulated = self.experiment.noise_model, self._sampler is None
        if noise.loss and not readout.local:
            raise InputError(
                "run.readouts",
                f"{readout.name!r} on a device needs fixed erasures; got p = {noise.loss:g}. "
                "Use parity or spin_x, or list the erased sites",
            )
        erased = () if noise.loss else noise.erased
        built = fitted_circuit(
            self.experiment, readout, self._target, erased, simulated and bool(noise.steps)
        )
        if not simulated:
            return built, None
        device, run = (
            NoisyDevice(built.circuit, self._target, noise, self._model),
            self.experiment.run,
        )
        device.check(run.shots * run.repeats, 1 + self._target.device.scan_points)
        return built, device

    def _outcomes(
        self, readout: Readout, bits: Array, counts: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        from spinsense.engines.aer.patterns import unread_after

        probe = self.experiment.probe
        if self.cases.noise.loss:
            parts = list(unread_after(probe, self.cases, readout, bits, counts, rng))
        else:
            parts = [(*self._job(readout)[0].layout.decode(probe, bits), counts)]
        return ((outcomes[real], part[real]) for outcomes, real, part in parts)

    def _sampled(self, readout: Readout, thetas: list[float], shots: int) -> list[Array]:
        """The sampler's bits for each θ, a row a shot in the order taken."""
        circuit = self._job(readout)[0].circuit
        results = self._sampler.run([(circuit, [theta]) for theta in thetas], shots=shots).result()
        return [
            np.unpackbits(r.data.meas.array, axis=-1)[:, ::-1][:, : circuit.num_clbits]
            for r in results
        ]

    def _rows(
        self, readout: Readout, fringe: Fringe, blocks: list[Array], rng: np.random.Generator
    ) -> Array:
        parts = (
            self._outcomes(readout, bits, np.ones(len(bits), dtype=int), rng) for bits in blocks
        )
        sizes = map(len, blocks)
        return np.concatenate(
            [dealt(fringe, p, n, 1, rng, quietly) for p, n in zip(parts, sizes, strict=True)]
        )

    def _simulated(
        self, readout: Readout, theta: float, shots: int, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        device = self._job(readout)[1]
        assert device is not None
        for bits, counts in device.shots(theta, shots, rng):
            yield from self._outcomes(readout, bits, counts, rng)

    def counts(
        self, readout: Readout, fringe: Fringe, rng: np.random.Generator, progress: Progress
    ) -> Array:
        run, theta = self.experiment.run, self.experiment.theta
        check_table(run.repeats, fringe)
        if self._sampler is None:
            batches = self._simulated(readout, theta, run.shots * run.repeats, rng)
            return dealt(fringe, batches, run.shots, run.repeats, rng, progress)
        (bits,) = self._sampled(readout, [theta], run.shots * run.repeats)
        return self._rows(readout, fringe, np.array_split(bits, run.repeats), rng)

    def scan(
        self, readout: Readout, fringe: Fringe, rng: np.random.Generator
    ) -> dict[float, Array]:
        """Known phases across the unambiguous range, if there is a plain fringe to fit."""
        if len(self.experiment.probe.words) != 2 or not fringe.has_signal:
            return {}
        device, run = self._target.device, self.experiment.run
        phases = np.linspace(*fringe.window, device.scan_points).tolist()
        shots = device.scan_shots or max(1000, run.shots * run.repeats // device.scan_points)
        if self._sampler is not None:
            rows = self._rows(readout, fringe, self._sampled(readout, phases, shots), rng)
            return dict(zip(phases, rows, strict=True))
        return {
            phase: dealt(
                fringe, self._simulated(readout, phase, shots, rng), shots, 1, rng, quietly
            )[0]
            for phase in phases
        }


def device_shots(
    experiment: Experiment, cases: Cases, backend: Any, model: Any, sampler: Any, notes: list[str]
) -> DeviceShots:
    """The source of shots for an experiment on a device."""
    if experiment.run.engine == "exact":
        raise invalid("run.engine", "must be aer or auto, since a device runs circuits", "exact")
    if sampler is not None and model is not None:
        raise InputError("noise_model", "cannot be added to a sampler, which brings its own noise")
    if experiment.noise_model.erased_count == experiment.probe.sites:
        raise InputError("noise", "erases every site, which leaves a device nothing to read")
    device = experiment.device or Device()
    if model is not None and backend is None and not (device.backend or device.basis):
        device = device.replace(basis=model.basis_gates)
    if sampler is not None and (experiment.noise_model.steps or device.has_error_rates):
        notes.append(
            "A sampler runs the bare circuit: the file's channels and error rates are not added."
        )
    if len(experiment.probe.words) != 2:
        notes.append(
            "A contrast is fitted only for two words, so these estimates ignore device noise."
        )
    return DeviceShots(experiment, cases, Target(device, backend), model, sampler)
