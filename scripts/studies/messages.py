"""The cost model of each kind of step against what is counted on 1 to 8 ranks, and beyond."""

import json
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cjfeast_mpi.factors.libraries import Pivoting, factorise
from cjfeast_mpi.krylov.gram_schmidt import InnerProduct
from cjfeast_mpi.krylov.space import begin, expand
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.maps.series import apply_series
from cjfeast_mpi.operators.dense import DenseOperator
from cjfeast_mpi.operators.table import Table
from cjfeast_mpi.parallel.layout import Layout
from cjfeast_mpi.plan.cost import Costs
from cjfeast_mpi.plan.density import Density
from cjfeast_mpi.plan.plans import Plan
from cjfeast_mpi.plan.polynomial import PolynomialPlanner
from cjfeast_mpi.plan.slicing import priced
from cjfeast_mpi.questions import Question
from cjfeast_mpi.run.scope import working_on
from cjfeast_mpi.settings import Settings

from .processes import measure, print_table

SIDE, DEGREE, WIDTH = 400, 30, 8
_MEMORY = 16e9  # bytes for a rank of the projection
MAP = CrossMap(3.0)


class _Counting:
    """A communicator that notes its collectives, and the bytes that this rank sends in them."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.calls, self.bytes = comm, 0, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.comm, name)

    def Allreduce(self, in_place: Any, array: np.ndarray) -> None:
        self._note(array.nbytes)
        self.comm.Allreduce(in_place, array)

    def Bcast(self, array: np.ndarray, root: int = 0) -> None:
        self._note(array.nbytes * (self.rank != root))  # counted where they arrive
        self.comm.Bcast(array, root)

    def Reduce(self, own: Any, total: Any) -> None:
        self._note(own.nbytes if self.rank else 0)
        self.comm.Reduce(own, total)

    def Alltoallv(self, outgoing: list[np.ndarray], incoming: list[np.ndarray]) -> None:
        items, counts = outgoing
        self._note(items.itemsize * int(counts.sum() - counts[self.rank]))
        self.comm.Alltoallv(outgoing, incoming)

    def _note(self, size: int) -> None:
        self.calls, self.bytes = self.calls + 1, self.bytes + size

    def of(self, action: Callable[[], object]) -> list[int]:
        """Its collectives, and the bytes of all ranks."""
        self.calls = self.bytes = 0
        action()
        return [self.calls, self.comm.allreduce(self.bytes)]


def _logged(comm: Any, name: str, action: Callable[[], object]) -> list[float]:
    """Flops, messages and bytes of all ranks, from PETSc's log, once the scatter is built."""
    from petsc4py import PETSc

    action()
    with (event := PETSc.Log.Event(name)):
        action()
    log, ends = event.getPerfInfo(), {"flops": 1, "numMessages": 2, "messageLength": 2}
    return [comm.allreduce(log[key]) / count for key, count in ends.items()]  # both ends count


def counted() -> None:
    """For one step of one panel."""
    from petsc4py import PETSc

    from cjfeast_mpi import load_matrix

    PETSc.Log.begin()
    counts, steps = {}, Filter(MAP, 1.0, 1.3, DEGREE).steps
    with working_on(load_matrix(f"gallery:gradient2d:{SIDE}")) as placement:
        A, comm = placement.operator, placement.operator.comm
        X = A.random_right(WIDTH, 0)
        logged = _logged(comm, "Filter", lambda: apply_series(A, MAP, [steps], X))
        counts["filter"] = [x / DEGREE for x in logged]
    with working_on(load_matrix(f"gallery:laplacian2d:{SIDE}")) as placement:
        A, comm = placement.operator, placement.operator.comm
        X, counting = A.random_right(WIDTH, 0), _Counting(comm)
        counts["halos"] = _logged(comm, "Product", lambda: A.cross(X))[1:]
        factor = factorise(A.matrix.on(counting), Pivoting.STATIC, min(comm.size, 2))
        counts["solve"] = counting.of(lambda: factor.solve(X))
        factor = factorise(A.matrix.on(counting), Pivoting.DEFINITE, min(comm.size, 2))
        counts["subtrees"] = counting.of(lambda: factor.solve(X))
        product = InnerProduct(counting, A.columns.size, lambda count: A.gaussian_right(count, 0))
        space, locked = begin(product, X[:, :0], WIDTH), X[:, :0]
        image = A.cross(space.next_block)
        counts["Lanczos"] = counting.of(lambda: expand(space, image, product, locked, 99))[:1]
        rows = Layout.even(counting, 4 * SIDE)
        table = DenseOperator(Table(np.ones((rows.local_size, SIDE))), rows)
        counts["whole"] = counting.of(lambda: table.cross(table.random_right(WIDTH, 0)))
        if comm.rank == 0:
            print(json.dumps(counts))


def modelled(ranks: int) -> dict[str, list[float]]:
    """The five-point Laplacian is cut into strips, which each exchange one grid line."""
    columns, messages, row = SIDE**2, 2 * (ranks - 1), 8 * WIDTH
    flops, halos = WIDTH * (2 * (5 * columns - 4 * SIDE) + 6 * columns), messages * SIDE * row
    several = ranks > 1
    return {
        "filter": [flops, messages, halos],
        "halos": [2 * messages, 2 * halos],
        "whole": [2 * several, 2 * (ranks - 1) * SIDE * row],
        "solve": [WIDTH * several, 2 * columns * row * (1 - 1 / ranks)],
        "subtrees": [3 * several, 2 * columns * row * (1 - 1 / ranks)],
        "Lanczos": [2 * several],
    }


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
        planner = PolynomialPlanner(base, settings, costs, _MEMORY, divisors, may_idle=False)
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
        answer, model = measure("messages", {}, ranks), modelled(ranks)
        assert answer
        pairs = (pair for kind in model for pair in zip(model[kind], answer[kind], strict=True))
        rows.append([ranks, *(f"{expected:,.0f} / {count:,.0f}" for expected, count in pairs)])
    header = ["ranks", "filter: flops", "messages", "bytes", "with halos: messages", "bytes"]
    header += ["whole vectors: collectives", "bytes", "two holders: collectives", "bytes"]
    header += ["by subtrees: collectives", "bytes", "Gram–Schmidt: reductions"]
    print_table(f"One step of {WIDTH} vectors: model / counted", header, rows)
    for count in (100, 1000):
        projected(551, count, 1024)


if __name__ == "__main__":
    counted() if sys.argv[1:] == ["{}"] else main()
