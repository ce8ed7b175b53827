"""Printing results and progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import spinsense

if TYPE_CHECKING:
    from spinsense.experiments.results import Result


def report(result: "Result", as_json: bool, plot: Path | None = None) -> None:
    """Print a result, and then save its figure, so that a bad path cannot lose the figures."""
    print(result.to_json() if as_json else result, flush=True)
    if plot:
        spinsense.plot(result, plot)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error. It appears once a job has taken a second, and on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress

    console, start = Console(stderr=True), time.monotonic()
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(label)

    def advance(done: int, total: int) -> None:
        if console.is_terminal and time.monotonic() - start > 1:
            bar.update(task, completed=done, total=total)
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
