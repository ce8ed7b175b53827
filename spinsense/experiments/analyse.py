"""θ from counts that were measured elsewhere."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spinsense.circuits.layout import Layout, bits_of
from spinsense.engines.exact import ExactEngine
from spinsense.errors import InputError, invalid
from spinsense.experiments.counts import read_counts
from spinsense.experiments.estimation import (
    Estimate,
    calibrate,
    check_estimator,
    estimate_rows,
    estimator_for,
    pooled_estimate,
)
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.export import Export, erased_sites
from spinsense.experiments.files import read_document
from spinsense.experiments.hardware import device_shots
from spinsense.experiments.loading import Source, load
from spinsense.experiments.predict import heading, uncovered
from spinsense.experiments.results import Result, show, table
from spinsense.experiments.shots import stream
from spinsense.linalg import Array
from spinsense.metrology.fringe import Fringe, merge_rows
from spinsense.metrology.readouts import Readout
from spinsense.metrology.verdicts import frequencies_p_value
from spinsense.spec import angle


@dataclass(frozen=True, kw_only=True)
class Analysis(Result):
    """The result of `analyse`."""

    experiment: Experiment
    readouts: dict[str, Estimate]

    def sections(self) -> list[str]:
        estimates = list(self.readouts.values())
        how = f"{estimates[0].shots:,} shots measured elsewhere"
        return [
            heading(self.experiment, how),
            table(estimate_rows(estimates), ["", *self.readouts]),
        ]


class Decoder:
    """Turns the counts of an exported circuit into counts of a fringe's outcomes."""

    def __init__(
        self, experiment: Experiment, readout: Readout, layout: Layout | None = None
    ) -> None:
        self.probe, self.layout = experiment.probe, layout or _exported_layout(experiment, readout)
        self.engine = ExactEngine(self.probe, experiment.noise_model)
        if not self.engine.covers(readout.measurement):
            raise uncovered(experiment, self.engine, readout)
        self.fringe: Fringe = self.engine.fringe(readout)
        if readout.local and self.layout.extra:
            # The ancilla's two signs average away any part of ⟨D⟩ that does not turn with θ.
            coefficients = self.fringe.coefficients.copy()
            coefficients[0] = 0.5
            self.fringe = replace(self.fringe, coefficients=coefficients)

    def tally(self, counts: Any, bit_order: str = "qiskit") -> tuple[Array, int]:
        """The count of each outcome, and of the shots on unused register values."""
        width = self.layout.width(self.probe)
        values = read_counts(counts, width, bit_order)
        outcomes, real = self.layout.decode(self.probe, bits_of(list(values), width))
        weights = np.array(list(values.values()))
        totals, _ = self.fringe.tally(*merge_rows(outcomes, weights * real))
        return totals, int(weights.sum() - totals.sum())


def _exported_layout(experiment: Experiment, readout: Readout) -> Layout:
    from spinsense.circuits.readout import readout_circuit
    from spinsense.circuits.sensing import measured_ancilla_wins

    layout = readout_circuit(experiment.probe, readout, erased_sites(experiment)).layout
    return layout.replace(extra=1) if measured_ancilla_wins(experiment.probe, readout) else layout


def analyse(
    source: Source | Export,
    counts: Any,
    readout: str | None = None,
    *,
    bit_order: str = "qiskit",
    scan: Mapping[Any, Any] | None = None,
    backend: Any = None,
) -> Analysis:
    """Estimate θ from the `counts` of an exported circuit: a file, a mapping or a Qiskit result.

    `source` is the experiment, or what `export` returned or wrote beside the circuit. `scan` maps
    known phases to their counts, from which the contrast is fitted. Without one, a `backend` or an
    experiment's noisy `[device]` is simulated for it.

    >>> counts = {"00": 30, "01": 20, "10": 20, "11": 30}
    >>> result = analyse({"probe": {"sites": 2, "M": 1}}, counts, "parity")
    >>> round(result.readouts["parity"].estimate, 4)
    0.6847
    """
    document = read_document(source) if isinstance(source, str | os.PathLike) else source
    document = document.to_dict() if isinstance(document, Export) else document
    experiment, notes = load(document).with_backend(backend), list[str]()
    saved = document.get("layout") if isinstance(document, Mapping) else None
    layout = Layout.from_dict(saved) if saved else None
    if readout is None and len(experiment.readouts) > 1:
        names = " or ".join(each.name for each in experiment.readouts)
        raise InputError("readout", f"is missing; say which was measured, such as {names}")
    chosen = experiment.readout(readout) if readout else experiment.readouts[0]
    if layout and layout.readout != chosen.name:
        raise invalid("readout", f"must be {layout.readout}, which was exported", chosen.name)
    experiment = experiment.with_run(readouts=[chosen.name]).filled()
    check_estimator(experiment)
    decoder = Decoder(experiment, chosen, layout)
    fringe, (totals, unused) = decoder.fringe, decoder.tally(counts, bit_order)

    rows, device = {}, experiment.device
    if scan is not None:
        rows = _scan_rows(experiment, decoder, scan, bit_order)
    elif backend is not None or (
        device and not layout and (device.backend or device.has_error_rates)
    ):
        experiment = experiment.seeded()
        simulated = device_shots(
            experiment.with_run(engine="aer"), decoder.engine.cases, backend, None, None, notes
        )
        rows = simulated.scan(chosen, fringe, stream(experiment.run.seed, "scan"))
        notes.append(
            "The contrast comes from a simulation of the device. A measured scan is safer."
        )
    calibration = calibrate(experiment, chosen, fringe, rows, notes) if rows else None
    estimator = estimator_for(experiment, fringe, calibration)
    pooled = pooled_estimate(
        chosen, fringe, decoder.engine.cases, estimator, totals, unused, calibration, notes
    )
    if not fringe.has_signal:
        notes.append(f"{chosen.name}: no signal. Its outcomes do not depend on θ.")
    if estimator and pooled.estimate is not None:
        notes.append(f"θ is taken to lie in {show(estimator.window)}, the unambiguous range.")
        if not calibration:
            notes.append("θ rests on the file's noise model. A scan would allow for other noise.")
        chances = fringe.probabilities(pooled.estimate)
        if not calibration and frequencies_p_value(totals, chances, sampled=False) < 1e-4:
            notes.append(
                "The counts do not fit the file's noise model, so the estimate may be biased. "
                "Check the bit order, or fit the contrast from a scan."
            )
    return Analysis(experiment=experiment, readouts={chosen.name: pooled}, notes=notes)


def _scan_rows(
    experiment: Experiment, decoder: Decoder, scan: Mapping[Any, Any], bit_order: str
) -> dict[float, Array]:
    if len(experiment.probe.words) != 2 or not decoder.fringe.has_signal:
        raise InputError("scan", "needs a probe of two words, such as a cat, that has a signal")
    rows: dict[float, Array] = {}
    for phase, counts in scan.items():
        try:
            known = angle(phase)
        except InputError as error:
            raise InputError("scan", f"each phase {error.problem}") from None
        rows[known] = rows.get(known, 0) + decoder.tally(counts, bit_order)[0]
    turns = np.exp(1j * decoder.fringe.frequencies[-1] * np.array(list(rows)))
    if (distinct := len(np.unique(turns.round(3)))) < 3:
        raise invalid(
            "scan", "must have at least 3 phases at different points of the fringe", distinct
        )
    return rows
