"""Running the points of a grid that its results file lacks."""

import hashlib
import secrets
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from spinsense.errors import SpinsenseError, invalid
from spinsense.experiments.files import PathLike, check_distinct, read_document
from spinsense.experiments.predict import predict
from spinsense.experiments.results import Progress, Result, jsonable, quietly, table
from spinsense.experiments.run import run
from spinsense.experiments.sweeps.grid import Grid, Point
from spinsense.experiments.sweeps.store import Record, Store, export_csv, opened
from spinsense.experiments.sweeps.workers import DaskWorkers, LocalWorkers, Workers, use_one_thread
from spinsense.version import FORMAT, __version__

#: A point is recorded as failed once it has killed its worker this often, with no other running.
_ATTEMPTS = 3


@dataclass(frozen=True, kw_only=True)
class SweepSummary(Result):
    """The result of `sweep`. The figures themselves are in the results file."""

    experiment: Mapping[str, Any]
    points: int
    computed: int
    already_done: int
    failed: int

    def sections(self) -> list[str]:
        rows = [
            ["points", self.points],
            ["computed now", self.computed],
            ["already done", self.already_done],
        ]
        return [table([*rows, ["impossible or failed", self.failed]])]


def sweep(
    source: Mapping[str, Any] | PathLike,
    output: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    predict_only: bool = False,
    csv: PathLike | None = None,
    progress: Progress = quietly,
) -> SweepSummary:
    """Run a file's `[sweep]` grid, appending a line to `output` for each point that it lacks.

    Points run in `workers` local processes, by default one a core, or on the Dask `scheduler`.
    A script that calls this needs the usual `if __name__ == "__main__":` guard.
    """
    document = source if isinstance(source, Mapping) else read_document(source)
    inputs = None if isinstance(source, Mapping) else source
    check_distinct(output, inputs)
    check_distinct(csv, inputs, output)
    if workers is not None and (scheduler or not 1 <= workers <= 1024):
        raise invalid("workers", "must be from 1 to 1024, and left out with a scheduler", workers)
    grid = Grid(document, "predict" if predict_only else None)
    with opened(output) as store:
        job = _Job(grid, store, progress)
        missing = job.missing()
        if (first := next(missing, None)) is not None:
            with closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(workers)) as pool:
                job.compute(chain([first], missing), pool)
        failed = sum(not store.done[name] for name in job.seen)
    if csv:
        export_csv(output, csv)
    notes = [f"{failed:,} points have no figures. Each one's line gives the reason."] * bool(failed)
    return SweepSummary(
        experiment=document,
        points=len(job.seen),
        computed=job.computed,
        already_done=len(job.seen) - job.computed,
        failed=failed,
        notes=notes,
    )


class _Job:
    """One pass over a grid."""

    def __init__(self, grid: Grid, store: Store, progress: Progress) -> None:
        self._grid, self._store, self._progress = grid, store, progress
        self._drawn = secrets.randbits(32) if store.drawn_seed is None else store.drawn_seed
        self.seen: set[str] = set()
        self.computed = self._finished = 0

    def _advance(self) -> None:
        self._finished += 1
        self._progress(self._finished, self._grid.size)

    def missing(self) -> Iterator[Point]:
        """The valid points still to do. Impossible ones are recorded on the way."""
        for point in self._grid:
            repeated = point.id in self.seen or point.id in self._store.done
            self.seen.add(point.id)
            if repeated:
                self._advance()
            elif point.problem:
                self._record(point, {"status": "impossible", "reason": str(point.problem)})
            else:
                yield point

    def _record(self, point: Point, outcome: Record) -> None:
        head = {
            "format": FORMAT,
            "id": point.id,
            "version": __version__,
            "status": "ok",
            "reason": None,
        }
        unseeded = (
            self._grid.mode == "run" and point.experiment and point.experiment.run.seed is None
        )
        where = jsonable({"axes": point.axes, "scaled": point.scaled})
        self._store.append(
            head | where | ({"drawn_seed": self._drawn} if unseeded else {}) | outcome
        )
        self.computed += 1
        self._advance()

    def _submit(self, point: Point, pool: Workers) -> "Future[Record]":
        assert point.experiment is not None
        base = self._drawn if point.experiment.run.seed is None else point.experiment.run.seed
        seed = int(hashlib.sha256(f"{base}/{point.id}".encode()).hexdigest()[:13], 16)
        return pool.submit(
            evaluate, point.experiment.to_dict(), seed if self._grid.mode == "run" else None
        )

    def compute(self, points: Iterator[Point], pool: Workers) -> None:
        """Keep the workers fed, and record each result as it comes."""
        running: dict[Future[Record], Point] = {}
        while True:
            while len(running) < 2 * pool.count and (point := next(points, None)):
                running[self._submit(point, pool)] = point
            if not running:
                return
            finished, _ = wait(running, return_when=FIRST_COMPLETED)
            if not all(map(_succeeded, finished)):
                finished, _ = wait(running)
            for future in sorted(finished, key=_succeeded, reverse=True):
                point = running.pop(future)
                self._record(
                    point, future.result() if _succeeded(future) else self._alone(point, pool)
                )

    def _alone(self, point: Point, pool: Workers) -> Record:
        """Try a point again by itself, since its worker may have died of another's."""
        for _ in range(_ATTEMPTS):
            if _succeeded(future := self._submit(point, pool)):
                return future.result()
        if not _succeeded(pool.submit(use_one_thread)):
            raise SpinsenseError(
                "the workers cannot run anything. They need spinsense installed, and a script "
                'must call sweep under `if __name__ == "__main__":`. Finished points are kept'
            )
        return {"status": "failed", "reason": f"its worker died {_ATTEMPTS} times"}


def _succeeded(future: "Future[Any]") -> bool:
    return not future.cancelled() and future.exception() is None


def evaluate(experiment: Mapping[str, Any], seed: int | None) -> Record:
    """One point's figures: a run if there is a seed, and else a prediction."""
    use_one_thread()
    try:
        if seed is None:
            return predict(experiment).to_dict()
        result = run(experiment, seed=seed)
    except SpinsenseError as error:
        return {"status": "impossible", "reason": str(error)}
    except Exception as error:  # One point's failure must not end the sweep.
        return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
    record = result.to_dict()
    for name, readout in result.readouts.items():
        by_repeat: list[dict[str, int]] = [{} for _ in range(result.experiment.run.repeats)]
        for label, counts in readout.repeat_counts.items():
            for repeat in np.flatnonzero(counts).tolist():
                by_repeat[repeat][label] = int(counts[repeat])
        record["readouts"][name]["repeat_counts"] = by_repeat
    return record
