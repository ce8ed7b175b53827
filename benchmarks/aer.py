"""The fast way through Aer, against the literal circuit on a default simulator."""

from qiskit_aer import AerSimulator

import spinsense as ss
from benchmarks.measure import cat, iid, in_fresh_process, report, seconds

NOISE = iid("dephasing", 0.01)
#: The literal circuit is simulated shot by shot, so its time a shot is taken from this many.
LITERAL_SHOTS = 200


def compare(readout):
    source = cat(16, 4, NOISE, readouts=[readout], shots=1000, repeats=100, engine="aer", seed=1)
    fast = seconds(lambda: ss.run(source))[0]
    literal = ss.circuit(source, noisy=True).assign_parameters([0.2])
    slow = seconds(lambda: AerSimulator().run(literal, shots=LITERAL_SHOTS).result())[0]
    return [
        f"`{readout}`",
        fast,
        10 * fast,
        1e6 * slow / LITERAL_SHOTS,
        slow / LITERAL_SHOTS / (fast / 1e5),
    ]


def main():
    ss.run(cat(2, 1), engine="aer")
    header = ["readout", "`run`, s", "`run`, µs a shot", "literal, µs a shot", "ratio"]
    report(
        "Aer: 10⁵ shots at N = 16, M = 4, dephasing 0.01",
        header,
        [compare("parity"), compare("global")],
    )
    large = cat(40, 10, NOISE, readouts=["parity"], shots=100, repeats=100, engine="aer")
    report(
        "Aer: 10⁴ noisy parity shots at N = 40", ["s", "peak MB"], [in_fresh_process(ss.run, large)]
    )
