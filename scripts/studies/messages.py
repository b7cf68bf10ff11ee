"""The cost model of a filter step against what PETSc counts on 1 to 8 ranks, and beyond."""

import json
import math
import sys
from dataclasses import replace

import numpy as np

from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.plan.cost import Costs
from cjfeast_mpi.plan.density import Density
from cjfeast_mpi.plan.plans import Plan
from cjfeast_mpi.plan.polynomial import PolynomialPlanner
from cjfeast_mpi.plan.slicing import priced
from cjfeast_mpi.questions import Question
from cjfeast_mpi.settings import Settings

from .processes import measure, print_table

SIDE, DEGREE, WIDTH = 400, 30, 8
_MEMORY = 16e9  # bytes for a rank of the projection
MAP = CrossMap(3.0)


def counted() -> None:
    """Totals over the ranks for one step of one panel, from PETSc's log."""
    from petsc4py import PETSc

    from cjfeast_mpi import load_matrix
    from cjfeast_mpi.maps.series import apply_series
    from cjfeast_mpi.run.scope import working_on

    PETSc.Log.begin()
    event, phi = PETSc.Log.Event("Counted"), Filter(MAP, 1.0, 1.3, DEGREE)
    with working_on(load_matrix(f"gallery:gradient2d:{SIDE}")) as placement:
        operator = placement.operator
        arguments = operator, MAP, [phi.steps], operator.random_right(WIDTH, 0)
        apply_series(*arguments)  # builds the cross product and the scatter
        with event:
            apply_series(*arguments)
        log = event.getPerfInfo()
        totals = [
            operator.comm.allreduce(log[key]) for key in ("flops", "numMessages", "messageLength")
        ]
        if operator.comm.rank == 0:
            # PETSc counts a message at both its ends.
            print(
                json.dumps(
                    {"counts": [x / y / DEGREE for x, y in zip(totals, (1, 2, 2), strict=True)]}
                )
            )


def modelled(side: int, ranks: int) -> list[int]:
    """AᴴA is the five-point Laplacian, cut into strips that each exchange one grid line."""
    columns, messages = side**2, 2 * (ranks - 1)
    entries = 5 * columns - 4 * side
    return [WIDTH * (2 * entries + 6 * columns), messages, messages * side * WIDTH * 8]


def projected(side: int, count: int, ranks: int) -> None:
    """The smallest values of a cube's gradient, by the planner itself, on Weyl's law."""
    columns, entries, map = side**3, 6 * side**2 * (side - 1), CrossMap(12**0.5)
    density = Density(map, np.zeros((20_001, 1)), columns)
    density.below = np.minimum(columns * map.value(density.angles) ** 3 / (6 * math.pi**2), columns)
    end = (6 * math.pi**2 * count / columns) ** (1 / 3)
    base, settings = Plan("lanczos", map.bound, map.bound, 1e-12), Settings(Question((0, end)))
    divisors = [groups for groups in range(1, ranks + 1) if ranks % groups == 0]
    cube = 6 * (columns / ranks) ** (2 / 3)
    rows = []
    for cut, halo, neighbours in (("cubes", cube, 6), ("slabs", 2 * side**2, 4)):
        work, step_work = 3 * entries, {map.name: 11 * columns}
        sizes = 3 * columns, columns, 8, ranks, int(halo), neighbours
        costs = Costs(*sizes, work, step_work, 12 * entries + 40 * 3 * columns + 84 * columns)
        planner = PolynomialPlanner(base, settings, costs, _MEMORY, divisors)
        plan = planner.for_interval(density, 0, end, can_slice=True).plan
        halos = plan.seconds - priced(plan, replace(costs, halo_rows=0), plan.groups).seconds
        # With no rows to work on, what is left is the small problems and the latencies.
        empty = replace(costs, long=0, short=0, product_work=0, halo_rows=0, matrix_bytes=0)
        serial = priced(plan, replace(empty, step_work={map.name: 0}), plan.groups).seconds
        seconds = plan.seconds, plan.seconds - halos - serial, halos, serial
        figures = *(f"{x:.0f}" for x in seconds), f"{plan.memory / 1e9:.1f}"
        rows.append([cut, len(plan.slices), plan.groups, *figures])
    header = ["rows cut into", "slices", "groups", "s", "own rows", "halos", "serial", "GB a rank"]
    title = f"Predicted: gallery:gradient3d:{side}, {entries:.2g} entries, {count} values"
    print_table(f"{title}, {ranks} ranks", header, rows)


def main() -> None:
    rows = []
    for ranks in range(1, 9):
        answer = measure("messages", {}, ranks)
        assert answer
        pairs = zip(modelled(SIDE, ranks), answer["counts"], strict=True)
        rows.append([ranks, *(f"{model:,} / {count:,.0f}" for model, count in pairs)])
    header = ["ranks", *(f"{name}: model / counted" for name in ("flops", "messages", "bytes"))]
    print_table(f"One step of {WIDTH} vectors on gallery:gradient2d:{SIDE}", header, rows)
    for count in (100, 1000):
        projected(551, count, 1024)


if __name__ == "__main__":
    counted() if sys.argv[1:] == ["{}"] else main()
