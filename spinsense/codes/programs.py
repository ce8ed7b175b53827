"""Solving semidefinite programs, with the extra `sdp`."""

import warnings
from typing import Any

from spinsense.errors import SpinsenseError, import_extra


def solve(program: Any) -> None:
    """Solve a CVXPY problem. Callers check the solution, so an inaccurate one is accepted."""
    cp = import_extra("cvxpy", "sdp")
    small = program.size_metrics.num_scalar_variables < 700
    tries: list[tuple[str, dict[str, float]]] = [("CLARABEL", {})] if small else []
    for solver, options in [*tries, ("SCS", {"eps": 1e-9, "max_iters": 20_000})]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                program.solve(solver=solver, **options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise SpinsenseError(f"the semidefinite program was not solved: {program.status}")
