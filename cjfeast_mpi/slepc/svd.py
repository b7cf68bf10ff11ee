"""Our solvers behind the methods of slepc4py.SLEPc.SVD."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import numpy as np

from ..api import answer
from ..errors import InputError
from ..operators.norm import Norm
from ..petsc.communicators import as_mpi
from ..petsc.library import PETSc, SLEPc
from ..result import Result
from ..run.scope import working_on
from ..settings import METHODS, SMALLEST_TOL
from . import views
from .configuration import Configuration
from .refusals import refusal

_STEPS_IN_A_RESTART = 10
_GUESSES = 1e-2, 1e-5  # of the least wanted value over ‖A‖: among the largest, and the smallest
_LOOSEST_TOL, _LOOSEST_TOL_FOR_A_COUNT = 1e-2, 1e-6


class _RefusedAttribute(InputError, AttributeError):
    """So that hasattr answers no."""


class SVD(Configuration):
    """Behaves as SLEPc's SVD, misses no value, and also takes an interval.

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
        if name.startswith("_") or not hasattr(SLEPc.SVD, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(refusal(name))

        if callable(getattr(SLEPc.SVD, name)):
            return refuse
        raise _RefusedAttribute(refusal(name))

    def __setattr__(self, name: str, value: Any) -> None:
        """As in slepc4py, a misspelt setting is an error. Subclasses may add their own."""
        is_ours = name.startswith("_") or name == "result" or hasattr(type(self), name)
        if not is_ours and hasattr(SLEPc.SVD, name):
            raise _RefusedAttribute(refusal(name))
        if not is_ours and type(self) is SVD:
            raise AttributeError(f"'SVD' object has no attribute {name!r}")
        super().__setattr__(name, value)

    def create(self, comm: Any = None) -> "SVD":
        self._comm = PETSc.Comm(as_mpi(comm))
        return self

    def destroy(self) -> "SVD":
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator, self._start = None, {}
        return self

    def _question(self) -> dict[str, Any]:
        if self._interval:
            return {"interval": self._interval}
        nsv, (threshold, is_relative) = self._counts["nsv"], self.getThreshold()
        is_smallest = self._which == self.Which.SMALLEST
        if is_relative:  # a threshold above σ₁ keeps none of the largest, and all of the smallest
            threshold = min(threshold, 1.0)
        if threshold and not nsv:
            if is_relative:
                return {"below" if is_smallest else "above": threshold}
            return {"interval": (0.0, threshold) if is_smallest else (threshold, math.inf)}
        count = min(nsv or 1, *self._operator.getSize())
        if is_relative and not is_smallest:
            return {"largest": count, "above": threshold}
        return {"smallest" if is_smallest else "largest": count}

    def _options(self) -> dict[str, Any]:
        method, most, basis = self._method, self._counts["max_it"], self._basis()
        if method not in METHODS or (method == "cross" and not self._interval):
            method = "dense" if method == "lapack" else "auto"
        if most and not self._interval:  # SLEPc counts restarts, each of some ncv − nsv steps
            most *= max((basis or 0) - (self._counts["nsv"] or 1), _STEPS_IN_A_RESTART)
        monitor = self._monitor if self._monitors else None
        return {"method": method, "subspace": basis, "max_iterations": most, "monitor": monitor}

    def _tol_for(self, least_value: float, norm: float) -> float:
        """Our tolerance that meets SLEPc's test, as far as double precision can."""
        sizes = {self.Conv.REL: least_value, self.Conv.ABS: 1.0, self.Conv.NORM: norm}
        return min(max(self._tol * sizes[self._test] / norm, SMALLEST_TOL), _LOOSEST_TOL)

    def _solved_to_its_test(self, start: dict[str, Any]) -> Result:
        question, norm = self._question(), 1.0
        options = self._options()
        if self._test != self.Conv.NORM:
            with working_on(self._operator) as placement:
                if placement.operator.columns.size:
                    norm = Norm(placement.operator, 0).bound / placement.scale
        if self._interval:
            tol = self._tol_for(self._interval[0], norm)
            return answer(self._operator, question, options | start | {"tol": tol})
        # A test relative to σ needs a guess at σ, and a second solve if that was too high.
        guess = _GUESSES[self._which == self.Which.SMALLEST] * norm
        tol = min(self._tol_for(guess, norm), _LOOSEST_TOL_FOR_A_COUNT)
        result = answer(self._operator, question, options | start | {"tol": tol})
        tighter = self._tol_for(result.s.min(initial=norm), norm)
        if result.converged and tighter < min(tol, result.residuals.max(initial=0.0)):
            first = result
            result = answer(self._operator, question, options | {"tol": tighter, "V0": first.V})
            first.destroy()
        return result

    def solve(self) -> None:
        self.setUp()
        self.reset()
        start, self._start = self._start, {}
        self.result = self._solved_to_its_test(start)
        for message in self.result.report["warnings"]:
            warnings.warn(message, stacklevel=2)
        self._order = self._converged_in_order(self.result)
        for vec in (vec for vecs in start.values() for vec in vecs):
            vec.destroy()
        if not self.result.history:
            values = {"values": self.result.s, "residuals": self.result.residuals}
            self._monitor({"iteration": 1, "converged": self.getConverged()} | values)
        for option, destination in self._views.items():
            views.show(self, option, destination)

    def _monitor(self, step: dict[str, Any]) -> None:
        values = np.array(step.get("values", [math.nan] * step.get("found", 0)))
        errors = np.array(step.get("residuals", [step.get("residual")] * len(values)), float)
        for monitor, args, kargs in self._monitors:
            monitor(self, step["iteration"], step["converged"], values, errors, *args, **kargs)

    def _solved(self) -> Result:
        if self.result is None:
            raise InputError("the SVD is not solved: call solve first")
        return self.result

    def _converged_in_order(self, result: Result) -> np.ndarray:
        """Where the triplets that the getters number are in the result."""
        is_kept = result.residuals <= result.report["tol"]
        is_smallest, (threshold, is_relative) = (
            self._which == self.Which.SMALLEST,
            self.getThreshold(),
        )
        if threshold and self._counts["nsv"] and not is_relative:
            is_kept &= result.s <= threshold if is_smallest else result.s >= threshold
        elif threshold and self._counts["nsv"] and is_smallest:
            top = answer(self._operator, {"largest": 1}, {})
            is_kept &= result.s <= threshold * top.s[0]
            top.destroy()
        return np.flatnonzero(is_kept)[:: -1 if is_smallest else 1]

    def _converged(self) -> np.ndarray:
        self._solved()
        return self._order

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

    def getBV(self) -> tuple[Any, Any]:
        """Copies of V and U, in the result's descending order."""
        return self._solved().to_bv()[::-1]

    def valuesView(self, viewer: Any = None) -> None:
        views.print_lines(self, views.value_list(self), viewer)

    def vectorsView(self, viewer: Any = None) -> None:
        v, u = self._operator.createVecs()
        for i in range(self.getConverged()):
            self.getVectors(i, u, v)
            for name, vec in (("V", v), ("U", u)):
                vec.setName(f"{name}{i}_{self.getName()}")
                vec.view(viewer)
        v.destroy()
        u.destroy()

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
