"""How long the command takes to start."""

import subprocess
import sys

from benchmarks.measure import report, seconds


def python(*arguments):
    return seconds(
        lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 5
    )[0]


def main():
    ours, theirs = python("-m", "spinsense", "--help"), python("-c", "import qiskit")
    report(
        "Starting up",
        ["`spinsense --help`, s", "`import qiskit`, s", "ratio"],
        [[ours, theirs, ours / theirs]],
    )
