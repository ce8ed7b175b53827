"""Which cat and which readout suit a given noise, and how good any probe could be."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from spinsense.codes.probes import Probe
from spinsense.engines.exact import ExactEngine, Figure
from spinsense.errors import SpinsenseError, TooLargeError, invalid
from spinsense.experiments.experiment import Experiment
from spinsense.experiments.loading import Source, load
from spinsense.experiments.results import (
    Progress,
    Result,
    decibels,
    describe_noise,
    quietly,
    show,
    show_gain,
    table,
)
from spinsense.experiments.scan import SECONDS, Scan
from spinsense.metrology import bounds
from spinsense.metrology.readouts import READOUTS
from spinsense.metrology.unentangled import best_site_qfi
from spinsense.noise.scenarios import Cases


@dataclass(frozen=True, kw_only=True)
class Choice:
    """A cat and a readout, at the θ where that readout has the most information."""

    M: Fraction
    qfi: float | None
    readout: str | None
    theta: float | None
    fisher: float | None
    #: The readout's gain over the best unentangled probe with no noise, and with this noise.
    gain_db: float | None
    gain_over_unentangled_db: float | None
    #: Its gain over the QFI of GHZ under this noise.
    gain_over_ghz_db: float | None
    shots_needed: int | None


@dataclass(frozen=True, kw_only=True)
class Design(Result):
    """The result of `design`."""

    experiment: Experiment
    #: The cat with the most QFI, and its best readout.
    best: Choice
    #: The cat and the readout with the most Fisher information, among all and among the local.
    best_readout: Choice | None
    best_local: Choice | None
    precision: float
    entanglement_helps: bool | None
    unentangled_qfi: float | None
    ghz_qfi: float | None
    standard_limit: float
    heisenberg_limit: float
    channel_bound: float | None
    #: For the QFI and for each readout, the values at each M that was tried.
    scan: dict[str, dict[str, list[float]]]

    def sections(self) -> list[str]:
        probe = self.experiment.probe
        noise = describe_noise(self.experiment.noise)
        heading = f"Sites  {probe.sites:,} of spin {probe.spin}\nNoise  {noise}"
        named = {
            "most QFI": self.best,
            "best readout": self.best_readout,
            "best local readout": self.best_local,
        }
        choices = {title: choice for title, choice in named.items() if choice}
        keys: dict[str, tuple[str, Callable[..., str]]] = {
            "M": ("M", show),
            "QFI": ("qfi", show),
            "readout": ("readout", show),
            "  at θ": ("theta", show),
            "  Fisher information": ("fisher", show),
            "  over unentangled, no noise": ("gain_db", show_gain),
            "  over unentangled, this noise": ("gain_over_unentangled_db", show_gain),
            "  over GHZ, this noise": ("gain_over_ghz_db", show_gain),
            f"  shots for Δθ = {self.precision:g}": ("shots_needed", show),
        }
        rows = [
            [label, *(form(getattr(c, key)) for c in choices.values())]
            for label, (key, form) in keys.items()
        ]
        limits = [
            ["QFI of the best unentangled probe, no noise", self.standard_limit],
            ["QFI of the best unentangled probe, this noise", self.unentangled_qfi],
            ["QFI of GHZ, this noise", self.ghz_qfi],
            ["most QFI of any probe, this noise", self.channel_bound],
            ["Heisenberg limit", self.heisenberg_limit],
        ]
        return [heading, table(rows, ["", *choices]), table(limits)]


def channel_bound(source: Source) -> float:
    """The most QFI that any probe on these sites could have, under their i.i.d. noise and loss.

    >>> noise = {"kind": "iid", "channel": "dephasing", "p": 0.1}
    >>> round(channel_bound({"probe": {"sites": 10}, "noise": noise}), 4)
    15.0943
    """
    experiment = load(source)
    return bounds.channel_bound(experiment.noise_model, np.diag(experiment.probe.generator(1)))


def design(source: Source, *, precision: float = 1e-3, progress: Progress = quietly) -> Design:
    """The best cat and readout for a file's sites and noise. Its M, if any, is not used.

    `precision` is the standard error of θ for which the shots needed are given.

    >>> design({"probe": {"sites": 10}}).best.M
    Fraction(5, 1)
    """
    experiment, notes = load(source), list[str]()
    probe = experiment.probe
    if not 1e-100 < precision < math.inf:
        raise invalid("precision", "must be above 0", precision)
    if not probe.irrep.J:
        raise invalid("probe.J", "must be above 0 for there to be a cat", 0)
    names = list(experiment.run.readouts or READOUTS)
    scan = Scan(experiment, progress)
    scan.search(names)
    if scan.unaffordable:
        slow = ", ".join(sorted(scan.unaffordable))
        notes.append(f"Too slow at this size for some or all M, and left out there: {slow}.")

    overall, local = (
        scan.winner(names),
        scan.winner([name for name in names if READOUTS[name].local]),
    )
    index = scan.best("qfi") if "qfi" not in scan.unaffordable or not overall else overall[0]
    if index is None:
        raise TooLargeError(
            f"no method is quick enough to scan M on {probe.sites:,} sites with this noise. "
            "Use fewer sites, or `predict` for one M"
        )
    unentangled, ghz = _unentangled(experiment, notes), _ghz(experiment)

    def choice(index: int, name: str | None) -> Choice:
        scan.measure(index, ["qfi"])
        fisher, theta = scan.values[name][index] if name else (None, None)
        gains = [
            decibels(fisher / rival) if fisher and rival else None
            for rival in (probe.standard_limit, unentangled, ghz)
        ]
        return Choice(
            M=scan.least + index,
            qfi=scan.values["qfi"].get(index, (None,))[0],
            readout=name if fisher else None,
            theta=theta if fisher else None,
            fisher=fisher,
            gain_db=gains[0],
            gain_over_unentangled_db=gains[1],
            gain_over_ghz_db=gains[2],
            shots_needed=math.ceil(1 / (fisher * precision**2)) if fisher else None,
        )

    scan.measure(index, names)
    best = choice(index, (scan.winner(names, index) or (index, None))[1])
    best_readout = choice(*overall) if overall else None
    try:
        ceiling: float | None = channel_bound(experiment)
    except SpinsenseError as error:
        ceiling = None
        notes.append(f"There is no channel bound: {error}.")
    if ceiling is not None and not experiment.noise_model.uniform:
        notes.append("The bound on any probe leaves out the local noise.")
    helps = _verdicts(best, best_readout, unentangled, ghz, probe, notes)
    return Design(
        experiment=experiment.replace(
            probe=probe.replace(kind="cat", M=best.M, amplitudes=None).filled()
        ),
        best=best,
        best_readout=best_readout,
        best_local=choice(*local) if local else None,
        precision=precision,
        entanglement_helps=helps,
        unentangled_qfi=unentangled,
        ghz_qfi=ghz,
        standard_limit=probe.standard_limit,
        heisenberg_limit=probe.heisenberg_limit,
        channel_bound=ceiling,
        scan={
            name: {
                "M": [float(scan.least + i) for i in sorted(found)],
                "value": [found[i][0] for i in sorted(found)],
            }
            for name, found in scan.values.items()
            if found
        },
        notes=notes,
    )


def _verdicts(
    best: Choice,
    read: Choice | None,
    unentangled: float | None,
    ghz: float | None,
    probe: Probe,
    notes: list[str],
) -> bool | None:
    """Whether entanglement helps, with the conclusions in words at the head of the notes."""
    most, said = best.qfi if best.qfi is not None else best.fisher or 0.0, []
    helps = None if unentangled is None else most > unentangled * (1 + 1e-9) + 1e-12
    scope = "" if best.qfi is not None else " that these readouts see"
    if most < 1e-12:
        said.append(f"This noise leaves no signal in any cat{scope}: none can estimate θ.")
    if helps is False and unentangled:
        said.append(f"Entanglement does not help here: no cat has an advantage{scope}.")
    elif helps and unentangled and read and (read.fisher or 0) <= unentangled:
        said.append(
            "A cat has more QFI than any unentangled probe, but no readout here gains from it."
        )
    if most >= 1e-12 and probe.irrep.carriers.symmetric and probe.irrep.J == best.M:
        said.append("The best cat is GHZ.")
    elif ghz == 0 and most >= 1e-12:
        said.append("GHZ has no signal under this noise, so the gain over it has no bound.")
    notes[:0] = said
    return helps


def _symmetric(probe: Probe, kind: str) -> Probe:
    """A probe of this kind on the same sites, with the same generator."""
    scar: dict[str, Any] = (
        {"family": "scar", "phases": probe.phases} if probe.family == "scar" else {}
    )
    return Probe(sites=probe.sites, spin=probe.spin, kind=kind, **scar)


def _ghz(experiment: Experiment) -> float | None:
    ghz = _symmetric(experiment.probe, "ghz")
    engine = ExactEngine(ghz, experiment.noise_model)
    return (
        engine.information(ghz.steepest_phase)[0]
        if engine.seconds(Figure.QFI) < 10 * SECONDS
        else None
    )


def _unentangled(experiment: Experiment, notes: list[str]) -> float | None:
    """The most QFI of a product state under the noise."""
    noise, product = experiment.noise_model, _symmetric(experiment.probe, "product")
    if noise.joins or noise.hidden:
        engine = ExactEngine(product, noise)
        if engine.seconds(Figure.QFI) < 10 * SECONDS:
            notes.append("The unentangled figure is the `product` probe's. Another may do better.")
            return engine.information(product.steepest_phase)[0]
        notes.append("The QFI of an unentangled probe under this noise is out of reach here.")
        return None
    cases = Cases(replace(noise, loss=0.0), product.irrep.carrier, symmetric=True)
    (case,) = cases.scenarios(next(iter(cases.heralds)))
    read = [cluster for cluster in case.clusters if cluster.read[0]]
    return (1 - noise.loss) * sum(c.copies * best_site_qfi(c, product.generator(1)) for c in read)
