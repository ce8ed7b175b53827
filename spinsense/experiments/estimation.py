"""From one readout's counts to its figures, wherever the counts came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spinsense.errors import InputError
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.results import digits_for, show
from spinsense.experiments.shots import labels
from spinsense.linalg import Array
from spinsense.metrology.contrast import FittedFringe
from spinsense.metrology.estimators import ESTIMATORS, Z95, Estimator
from spinsense.metrology.fringe import VALUE, Fringe
from spinsense.metrology.readouts import Measurement, Readout
from spinsense.noise.scenarios import Cases


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What a scan of known phases says of a readout on a device."""

    contrast: float
    contrast_interval: tuple[float, float]
    #: The contrast that the experiment's own noise leaves.
    contrast_without_device: float
    #: The information in one shot at the steepest point of the fitted fringe.
    fisher: float
    beats_standard_limit: bool
    phases: Array
    means: Array
    fit: FittedFringe = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """θ from all of one readout's shots."""

    measured: float | None
    estimate: float | None
    interval: tuple[float, float] | None
    shots: int
    #: Shots that landed on a register value that is no level, and were left out.
    unused_shots: int
    calibration: Calibration | None
    counts: dict[str, int]


def check_estimator(experiment: Experiment) -> None:
    """Refuse the paper's estimator where it has no meaning."""
    if experiment.run.estimator == "arccos":
        totals = [r.name for r in experiment.readouts if r.measurement is Measurement.TOTAL_X]
        if totals or not experiment.probe.is_cat:
            got = totals[0] if totals else f"a {experiment.probe.kind} probe"
            raise InputError("run.estimator", f"'arccos' needs a cat read by D or D′; got {got}")


def estimator_for(
    experiment: Experiment, fringe: Fringe, calibration: Calibration | None
) -> Estimator | None:
    """The estimator that the experiment asks for, or None if there is no signal."""
    if calibration and experiment.run.estimator == "ml":
        return calibration.fit if calibration.fit.has_signal else None
    return ESTIMATORS[experiment.run.estimator](fringe) if fringe.has_signal else None


def calibrate(
    experiment: Experiment,
    readout: Readout,
    fringe: Fringe,
    scan: Mapping[float, Array],
    notes: list[str],
) -> Calibration:
    """Fit the contrast from the counts at each known phase."""
    scores, frequency = readout.scores(fringe), float(fringe.frequencies[-1])
    phases, counts = np.array(list(scan)), np.array(list(scan.values()))
    fit = FittedFringe.fit(scores, frequency, phases, counts)
    fisher = 1 / fit.shot_variance(sum(fit.window) / 2) if fit.has_signal else 0.0
    limit, error = experiment.probe.standard_limit, Z95 * fit.contrast_error
    if not fit.has_signal:
        notes.append(f"{readout.name}: no signal is left on the device, so θ cannot be estimated.")
    elif abs(np.sqrt(limit / fisher) - 1) * fit.contrast < error:
        notes.append(f"{readout.name}: within the contrast's error, it equals the standard limit.")
    if fit.misfit > 4:
        notes.append(
            f"{readout.name}: the scan departs from a plain fringe (χ² per degree of freedom "
            f"{fit.misfit:.1f}), and the intervals are widened for it."
        )
    return Calibration(
        contrast=fit.contrast,
        contrast_interval=(max(0.0, fit.contrast - error), fit.contrast + error),
        contrast_without_device=float(abs(fringe.coefficients[-1] @ scores)),
        fisher=fisher,
        beats_standard_limit=fisher > limit,
        phases=phases,
        means=counts @ scores / counts.sum(axis=1).clip(1),
        fit=fit,
    )


def pooled_estimate(
    readout: Readout,
    fringe: Fringe,
    cases: Cases,
    estimator: Estimator | None,
    totals: Array,
    unused: int,
    calibration: Calibration | None,
    notes: list[str],
) -> Estimate:
    """The figures of all the shots together."""
    shots, seen = int(totals.sum()), totals > 0
    estimate, interval = None, None
    informative = calibration or fringe.restricted(seen).has_signal
    if estimator and shots and informative:
        estimate, interval = float(estimator.estimates(totals[None])[0]), estimator.interval(totals)
        if {*interval} & {*estimator.window}:
            notes.append(
                f"{readout.name}: the interval reaches an end of the unambiguous range "
                f"{show(estimator.window)}, beyond which θ has a mirror image."
            )
    elif estimator:
        notes.append(f"{readout.name}: no shot had an outcome that depends on θ.")
    if unused:
        notes.append(
            f"{readout.name}: {unused:,} shots landed on unused register values and were left out."
        )
    names = labels(readout, fringe.restricted(seen), cases)
    return Estimate(
        measured=readout.unit * float(totals / shots @ fringe.outcomes[:, VALUE])
        if shots
        else None,
        estimate=estimate,
        interval=interval,
        shots=shots,
        unused_shots=unused,
        calibration=calibration,
        counts=dict(zip(names, totals[seen].tolist(), strict=True)),
    )


def estimate_rows(estimates: list[Any]) -> list[list[Any]]:
    """The rows of a table that has a column for each readout."""
    rows = [
        ["mean, measured", *(e.measured for e in estimates)],
        ["θ from all shots", *(show(e.estimate, digits_for(e.interval)) for e in estimates)],
        ["  95% interval", *(show(e.interval, digits_for(e.interval)) for e in estimates)],
    ]
    device = {
        "contrast on the device": "contrast",
        "  95% interval": "contrast_interval",
        "  without the device": "contrast_without_device",
        "Fisher information on the device": "fisher",
        "  beats the standard limit": "beats_standard_limit",
    }
    if any(e.calibration for e in estimates):
        for label, key in device.items():
            rows.append([label, *(show(getattr(e.calibration, key, None), 4) for e in estimates)])
    return rows
