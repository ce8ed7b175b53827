"""Two-qubit gates of exact preparations, beside the best of other packages."""

import json
from fractions import Fraction
from pathlib import Path

import spinsense as ss
from benchmarks.measure import cat, report, seconds

PEERS = json.loads((Path(__file__).parents[1] / "tests/data/circuits.json").read_text())["cases"]


def prepared(preparation="fewest_gates", kind="word", **keys):
    return ss.export({"probe": {"kind": kind, "preparation": preparation, **keys}}, stage="prepare")


def qubit_row(peer):
    N, M = peer["N"], peer["N"] // 2 - peer["k"]
    elapsed, fewest = seconds(lambda: prepared(sites=N, M=M))
    line = prepared("line", sites=N, M=M)
    experiment = ss.export(cat(N, M), readout="parity").two_qubit_gates if M else None
    return [
        *(N, peer["k"], fewest.two_qubit_gates, peer["peer_cx"], peer["counter_cx"]),
        *(
            line.two_qubit_gates,
            peer["peer_cx_on_a_line"],
            line.two_qubit_depth,
            experiment,
            elapsed,
        ),
    ]


def main():
    header = [
        "N",
        "k",
        "`fewest_gates`",
        "best peer",
        "plain counter",
        "`line`",
        "best peer on a line",
    ]
    header += ["`line` CX depth", "cat with `parity`", "build, s"]
    report("CX gates of qubit Dicke states of weight k", header, list(map(qubit_row, PEERS)))

    rows = []
    for spin in (Fraction(1), Fraction(3, 2)):
        for N in (4, 8, 16, 32):
            keys = {"sites": N, "spin": spin, "M": spin * N / 2}
            counts = [prepared(kind=kind, **keys).two_qubit_gates for kind in ("word", "cat")]
            rows.append([str(spin), N, str(keys["M"]), *counts])
    report("CX gates at higher spin", ["spin", "N", "M", "word", "cat"], rows)

    trades = [
        (allowed, prepared(sites=64, M=16, infidelity=allowed))
        for allowed in (0.0, 1e-6, 1e-4, 1e-2)
    ]
    rows = [[allowed, result.infidelity, result.two_qubit_gates] for allowed, result in trades]
    report("Infidelity for gates, at N = 64 and k = 16", ["allowed", "reached", "CX"], rows)
