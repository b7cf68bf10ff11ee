"""The cost model of a filter step against what PETSc counts on 1 to 8 ranks, and beyond."""

import json
import sys

from cjfeast_mpi.maps.cross import CrossMap

from .processes import measure, print_table

SIDE, DEGREE, WIDTH = 400, 30, 8
MAP = CrossMap(3.0)


def counted() -> None:
    """Totals over the ranks for one step of one panel, from PETSc's log."""
    from petsc4py import PETSc

    from cjfeast_mpi import load_matrix
    from cjfeast_mpi.maps.filters import Filter
    from cjfeast_mpi.maps.series import apply_series
    from cjfeast_mpi.run.scope import working_on

    PETSc.Log.begin()
    event, phi = PETSc.Log.Event("Counted"), Filter(MAP, 1.0, 1.3, DEGREE)
    with working_on(load_matrix(f"gallery:gradient2d:{SIDE}")) as placement:
        operator = placement.operator
        arguments = operator, MAP, [phi.coefficients], operator.random_right(WIDTH, 0)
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


def projected(side: int) -> None:
    from cjfeast_mpi.plan.cost import Costs

    columns, rows = side**2, []
    alone = Costs(2 * columns, columns, 8, 1, side, 2, 0, {MAP.name: 9 * columns}, 0)
    for ranks in (1, 8, 64, 256, 1024):
        seconds = alone.on(ranks).step(MAP) * WIDTH
        efficiency = alone.step(MAP) * WIDTH / ranks / seconds
        _, messages, size = modelled(side, ranks)
        rows.append(
            [ranks, messages, f"{size / 1e6:.1f}", f"{1e3 * seconds:.2f}", f"{efficiency:.0%}"]
        )
    header = ["ranks", "messages", "MB", "ms per step", "efficiency"]
    print_table(f"Projection, not measured: gallery:gradient2d:{side}", header, rows)


def main() -> None:
    rows = []
    for ranks in range(1, 9):
        answer = measure("messages", {}, ranks)
        assert answer
        pairs = zip(modelled(SIDE, ranks), answer["counts"], strict=True)
        rows.append([ranks, *(f"{model:,} / {count:,.0f}" for model, count in pairs)])
    header = ["ranks", *(f"{name}: model / counted" for name in ("flops", "messages", "bytes"))]
    print_table(f"One step of {WIDTH} vectors on gallery:gradient2d:{SIDE}", header, rows)
    projected(10_000)


if __name__ == "__main__":
    counted() if sys.argv[1:] == ["{}"] else main()
