"""Noisy quantum sensing with covariant SU(2) codes, from circuits to Fisher information.

Each name is imported when it is first used, so that `import spinsense` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spinsense.version import __version__ as __version__

_HOMES = {
    "circuits.preparation": ["ProbeGate"],
    "cli.figures": ["plot"],
    "cli.figures.paper": ["reproduce"],
    "codes.code": ["Code"],
    "codes.probes": ["Probe"],
    "codes.spins": ["multiplicity"],
    "codes.theorems": ["region"],
    "errors": ["InputError", "SpinsenseError", "TooLargeError"],
    "experiments.analyse": ["analyse"],
    "experiments.check": ["check"],
    "experiments.code": ["assess_code"],
    "experiments.correction": [
        "encoder",
        "knill_laflamme",
        "recovery",
        "recovery_circuit",
        "transversal_gate",
    ],
    "experiments.design": ["channel_bound", "design"],
    "experiments.examples": ["example"],
    "experiments.experiment": ["Experiment"],
    "experiments.export": ["circuit", "export"],
    "experiments.loading": ["load"],
    "experiments.locate": ["locate"],
    "experiments.predict": ["predict"],
    "experiments.run": ["run"],
    "experiments.sweeps.runner": ["sweep"],
    "experiments.sweeps.store": ["load_results"],
    "metrology.fisher": ["classical_fisher", "qfi", "sld"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

if TYPE_CHECKING:
    from spinsense.circuits.preparation import ProbeGate as ProbeGate
    from spinsense.cli.figures import plot as plot
    from spinsense.cli.figures.paper import reproduce as reproduce
    from spinsense.codes.code import Code as Code
    from spinsense.codes.probes import Probe as Probe
    from spinsense.codes.spins import multiplicity as multiplicity
    from spinsense.codes.theorems import region as region
    from spinsense.errors import InputError as InputError
    from spinsense.errors import SpinsenseError as SpinsenseError
    from spinsense.errors import TooLargeError as TooLargeError
    from spinsense.experiments.analyse import analyse as analyse
    from spinsense.experiments.check import check as check
    from spinsense.experiments.code import assess_code as assess_code
    from spinsense.experiments.correction import encoder as encoder
    from spinsense.experiments.correction import knill_laflamme as knill_laflamme
    from spinsense.experiments.correction import recovery as recovery
    from spinsense.experiments.correction import recovery_circuit as recovery_circuit
    from spinsense.experiments.correction import transversal_gate as transversal_gate
    from spinsense.experiments.design import channel_bound as channel_bound
    from spinsense.experiments.design import design as design
    from spinsense.experiments.examples import example as example
    from spinsense.experiments.experiment import Experiment as Experiment
    from spinsense.experiments.export import circuit as circuit
    from spinsense.experiments.export import export as export
    from spinsense.experiments.loading import load as load
    from spinsense.experiments.locate import locate as locate
    from spinsense.experiments.predict import predict as predict
    from spinsense.experiments.run import run as run
    from spinsense.experiments.sweeps.runner import sweep as sweep
    from spinsense.experiments.sweeps.store import load_results as load_results
    from spinsense.metrology.fisher import classical_fisher as classical_fisher
    from spinsense.metrology.fisher import qfi as qfi
    from spinsense.metrology.fisher import sld as sld
else:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'spinsense' has no attribute {name!r}")
        return getattr(import_module(f"spinsense.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
