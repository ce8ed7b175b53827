"""Two workers against one, and a sweep of many points."""

import tempfile
from functools import partial
from pathlib import Path

import spinsense as ss
from benchmarks.measure import cat, erasure, iid, in_fresh_process, report, seconds


def grid(source, key, start, stop, points):
    return source | {"sweep": {key: {"start": start, "stop": stop, "points": points}}}


def main():
    with tempfile.TemporaryDirectory() as folder:
        aer = grid(
            cat(14, 4, iid("dephasing", 0), engine="aer", seed=1), "noise.0.p", 0.005, 0.015, 24
        )
        one, two = (
            seconds(partial(ss.sweep, aer, Path(folder, f"aer{n}"), workers=n))[0] for n in (1, 2)
        )
        report(
            "A sweep of 24 points in Aer, N = 14",
            ["one worker, s", "two workers, s", "ratio"],
            [[one, two, one / two]],
        )

        rows = []
        for points in (1000, 10_000):
            exact = grid(
                cat(1000, 100, erasure(10), engine="exact", repeats=20, seed=1),
                "run.theta",
                0.004,
                0.012,
                points,
            )
            first, again = (
                in_fresh_process(ss.sweep, exact, Path(folder, str(points))) for _ in range(2)
            )
            rows.append([points, *first, again[0]])
        report(
            "A sweep of exact runs", ["points", "s", "peak MB of the parent", "resuming, s"], rows
        )
