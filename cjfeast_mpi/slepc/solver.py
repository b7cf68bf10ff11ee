"""What the classes SVD and EPS share of solving, and of reading the answer."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from ..errors import InputError
from ..petsc.communicators import as_mpi
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc
from ..settings import METHODS
from ..storage.results import values_of
from . import views
from .configuration import Configuration
from .refusals import refusal

S = TypeVar("S", bound="Solver")
_STEPS_IN_A_RESTART = 10


class _RefusedAttribute(InputError, AttributeError):
    """So that hasattr answers no."""


class Solver(Configuration):
    _noun: ClassVar[str]  # for the values,
    _items: ClassVar[str]  # and for them with their vectors

    @abstractmethod
    def _solved_to_its_test(self, start: dict[str, Any]) -> Any: ...

    @abstractmethod
    def _converged_in_order(self, result: Any) -> np.ndarray:
        """Where the values that the getters number are in the result."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self._slepc, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(refusal(self.klass, name))

        if callable(getattr(self._slepc, name)):
            return refuse
        raise _RefusedAttribute(refusal(self.klass, name))

    def __setattr__(self, name: str, value: Any) -> None:
        """As in slepc4py, a misspelt setting is an error. Subclasses may add their own."""
        is_ours = name.startswith("_") or name == "result" or hasattr(type(self), name)
        if not is_ours and hasattr(self._slepc, name):
            raise _RefusedAttribute(refusal(self.klass, name))
        if not is_ours and type(self).__module__.startswith(__package__):
            raise AttributeError(f"{self.klass!r} object has no attribute {name!r}")
        super().__setattr__(name, value)

    def create(self: S, comm: Any = None) -> S:
        self._comm = PETSc.Comm(as_mpi(comm))
        return self

    def destroy(self: S) -> S:
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator, self._start = None, {}
        return self

    def _options(self) -> dict[str, Any]:
        method, most, basis = self._method, self._counts["max_it"], self._basis()
        if method not in METHODS or (method == "cross" and not self._interval):
            method = "dense" if method == "lapack" else "auto"
        if (
            most and not self._interval
        ):  # SLEPc counts restarts, each of some ncv less the wanted steps
            most *= max((basis or 0) - (self._counts[self._wanted] or 1), _STEPS_IN_A_RESTART)
        monitor = self._monitor if self._monitors else None
        return {"method": method, "subspace": basis, "max_iterations": most, "monitor": monitor}

    def solve(self) -> None:
        self.setUp()
        self.reset()
        start, self._start = self._start, {}
        self.result = self._solved_to_its_test(start)
        self._order = self._converged_in_order(self.result)
        for vec in (vec for vecs in start.values() for vec in vecs):
            vec.destroy()
        if not self.result.history:
            values = {"values": values_of(self.result.report), "residuals": self.result.residuals}
            self._monitor({"iteration": 1, "converged": self.getConverged()} | values)
        for option, destination in self._views.items():
            views.show(self, option, destination)

    def _monitor(self, step: dict[str, Any]) -> None:
        values = np.array(step.get("values", [math.nan] * step.get("found", 0)))
        errors = np.array(step.get("residuals", [step.get("residual")] * len(values)), float)
        for monitor, args, kargs in self._monitors:
            monitor(self, step["iteration"], step["converged"], values, errors, *args, **kargs)

    def _solved(self) -> Any:
        if self.result is None:
            raise InputError(f"the {self.klass} is not solved: call solve first")
        return self.result

    def _converged(self) -> np.ndarray:
        self._solved()
        return self._order

    def _place_of(self, i: int) -> int:
        converged = self._converged()
        if not 0 <= i < len(converged):
            item = self._items.split()[-1].removesuffix("s")
            raise InputError(f"no {item} {i}: {len(converged)} converged, and they count from 0")
        return int(converged[i])

    def getConverged(self) -> int:
        return len(self._converged())

    def getConvergedReason(self) -> int:
        reasons = self._slepc.ConvergedReason
        if self.result is None:
            return reasons.CONVERGED_ITERATING
        known = {"converged": reasons.CONVERGED_TOL, "max_iterations": reasons.DIVERGED_ITS}
        return known.get(self.result.status, reasons.DIVERGED_BREAKDOWN)

    def getIterationNumber(self) -> int:
        return max(self.result.report["iterations"], 1) if self.result else 0

    def errorView(self, etype: int | None = None, viewer: Any = None) -> None:
        views.print_lines(self, views.error_table(self, etype), viewer)

    def valuesView(self, viewer: Any = None) -> None:
        views.print_lines(self, views.value_list(self), viewer)

    def view(self, viewer: Any = None) -> None:
        views.print_lines(self, views.description(self), viewer)

    def _fill(self, i: int, name: str, vec: Any, side: int) -> None:
        place, block = self._place_of(i), self._solved()._blocks[side]
        if vec is not None and vec.getLocalSize() != len(block):
            raise InputError(f"{name} has the wrong layout: take it from A.createVecs()")
        if vec is not None:
            vec.array[:] = block[:, place]

    @staticmethod
    def _infinity_norm(mat: Mat, otherwise: float) -> float:
        try:
            return float(mat.norm(PETSc.NormType.INFINITY))
        except PETSc.Error:  # a shell has no entries to sum
            return otherwise
