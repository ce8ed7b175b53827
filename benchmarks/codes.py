"""Whole code reports, recoveries included, each in a fresh process."""

import spinsense as ss
from benchmarks.measure import erasure, in_fresh_process, report

LOCAL = {"kind": "local", "sites": [5, 150], "channel": "random", "rank": 4}
CODES = {
    "64 words at N = 10⁶, 100 erasures": (
        {"sites": 10**6, "M_min": -6300, "M_max": 6300, "spacing": 200},
        erasure(100),
    ),
    "J = 60 at N = 200, 2-local noise": (
        {"sites": 200, "J": 60, "M_min": -20, "M_max": 20, "spacing": 40},
        LOCAL,
    ),
    "magnon at N = 200, 2-local noise": (
        {"sites": 200, "family": "magnon", "M_min": -20, "M_max": 20, "spacing": 40},
        LOCAL,
    ),
}


def main():
    rows = [
        [name, *in_fresh_process(ss.assess_code, {"code": code, "noise": noise})]
        for name, (code, noise) in CODES.items()
    ]
    report("ε, the QFI loss and the recoveries", ["code", "s", "peak MB"], rows)
