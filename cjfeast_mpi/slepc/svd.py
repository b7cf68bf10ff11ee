"""An interval solver with the methods of slepc4py.SLEPc.SVD."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import numpy as np

from ..api import svd_interval
from ..errors import InputError
from ..petsc.communicators import as_mpi
from ..petsc.library import PETSc, SLEPc
from ..plan.norm import estimate_norm
from ..result import Result
from ..run.scope import working_on
from ..settings import SMALLEST_TOL
from . import views
from .configuration import Configuration


class SVD(Configuration):
    """Finds all singular triplets in an interval; otherwise it behaves as SLEPc's SVD.

    Methods are collective where SLEPc's are. Those of SLEPc's that cannot apply raise an
    InputError that names them. After `solve`, `result` is the full `Result`.

    Examples
    --------
    >>> from cjfeast_mpi import load_matrix
    >>> svd = SVD().create()
    >>> svd.setOperators(load_matrix("gallery:gradient1d:200"))
    >>> svd.setInterval(0.5, 0.9)
    >>> svd.solve()
    >>> svd.getConverged()
    27
    """

    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        if name.startswith("_") or not callable(getattr(SLEPc.SVD, name, None)):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(f"SVD.{name} does not apply to an interval solver: remove the call")

        return refuse

    def create(self, comm: Any = None) -> "SVD":
        self._comm = PETSc.Comm(as_mpi(comm))
        return self

    def destroy(self) -> "SVD":
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator, self._start = None, {}
        return self

    def _tol_against_norm(self, a: float) -> float:
        """svd_interval's tolerance that meets SLEPc's test, as far as double precision can."""
        tol = self._tol
        if self._test != self.Conv.NORM:
            with working_on(self._operator) as placement:
                filled = placement.operator.columns.size
                bound = estimate_norm(placement.operator, 0)[1] / placement.scale if filled else 1.0
            tol *= (a if self._test == self.Conv.REL else 1.0) / bound
        return min(max(tol, SMALLEST_TOL), 1e-2)

    def solve(self) -> None:
        self.setUp()
        assert self._interval is not None
        self.reset()
        start, self._start = self._start, {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the result is partial")  # the reason says so
            self.result = svd_interval(
                self._operator,
                *self._interval,
                self._tol_against_norm(self._interval[0]),
                method=self._method,
                subspace=self._counts["ncv"],
                max_iterations=self._counts["max_it"],
                monitor=self._monitor if self._monitors else None,
                **start,
            )
        for vec in (vec for vecs in start.values() for vec in vecs):
            vec.destroy()
        if not self.result.history:
            values = {"values": self.result.s, "residuals": self.result.residuals}
            self._monitor({"iteration": 1, "converged": self.getConverged()} | values)
        for option, file in self._views.items():
            views.show(self, option, file)

    def _monitor(self, step: dict[str, Any]) -> None:
        values = np.array(step.get("values", [math.nan] * step.get("found", 0)))
        errors = np.array(step.get("residuals", [step.get("residual")] * len(values)), float)
        for monitor, args, kargs in self._monitors:
            monitor(self, step["iteration"], step["converged"], values, errors, *args, **kargs)

    def _solved(self) -> Result:
        if self.result is None:
            raise InputError("the SVD is not solved: call solve first")
        return self.result

    def _converged(self) -> np.ndarray:
        result = self._solved()
        return np.flatnonzero(result.residuals <= result.report["tol"])

    def _place_of(self, i: int) -> int:
        converged = self._converged()
        if not 0 <= i < len(converged):
            raise InputError(f"no triplet {i}: {len(converged)} converged, and they count from 0")
        return int(converged[i])

    def getConverged(self) -> int:
        return len(self._converged())

    def getConvergedReason(self) -> int:
        reasons = self.ConvergedReason
        if self.result is None:
            return reasons.CONVERGED_ITERATING
        known = {"converged": reasons.CONVERGED_TOL, "max_iterations": reasons.DIVERGED_ITS}
        return known.get(self.result.status, reasons.DIVERGED_BREAKDOWN)

    def getIterationNumber(self) -> int:
        return max(self.result.report["iterations"], 1) if self.result else 0

    def getValue(self, i: int) -> float:
        return float(self._solved().s[self._place_of(i)])

    def getVectors(self, i: int, U: Any, V: Any) -> None:
        place = self._place_of(i)
        for name, vec, block in zip("UV", (U, V), self._solved()._blocks, strict=True):
            if vec is not None and vec.getLocalSize() != len(block):
                raise InputError(f"{name} has the wrong layout: take V, U = A.createVecs()")
            if vec is not None:
                vec.array[:] = block[:, place]

    def getSingularTriplet(self, i: int, U: Any = None, V: Any = None) -> float:
        self.getVectors(i, U, V)
        return self.getValue(i)

    def computeError(self, i: int, etype: int | None = None) -> float:
        """The residual: as it is, over σ (the default), or over ‖A‖∞, scaled as SLEPc does."""
        result = self._solved()
        error = float(result.residuals[self._place_of(i)] * result.report["norm"])
        if etype == self.ErrorType.ABSOLUTE:
            return error
        if etype is None or etype == self.ErrorType.RELATIVE:
            size = self.getValue(i)
        else:
            try:
                size = self._operator.norm(PETSc.NormType.INFINITY)
            except PETSc.Error:  # a shell has no entries to sum
                size = result.report["norm"]
        return error / (_error_divisor() * size) if size else math.inf if error else 0.0

    def errorView(self, etype: int | None = None, viewer: Any = None) -> None:
        views.print_lines(self, views.error_table(self, etype), viewer)

    def view(self, viewer: Any = None) -> None:
        views.print_lines(self, views.description(self), viewer)


@cache
def _error_divisor() -> float:
    """Later SLEPc also divides by √2, the norm of [v; u], and 3.18 does not. Ask this one."""
    mat = PETSc.Mat().createDense((3, 3), array=np.sin(np.arange(9.0) ** 2), comm=PETSc.COMM_SELF)
    mat.assemble()
    svd = SLEPc.SVD().create(PETSc.COMM_SELF)
    svd.setOperators(mat)
    svd.setType(SLEPc.SVD.Type.LAPACK)
    svd.solve()
    kinds = SVD.ErrorType.ABSOLUTE, SVD.ErrorType.RELATIVE
    absolute, relative = (svd.computeError(0, kind) for kind in kinds)
    divisor = math.sqrt(2) if absolute >= 1.2 * relative * svd.getValue(0) else 1.0
    svd.destroy()
    mat.destroy()
    return divisor
