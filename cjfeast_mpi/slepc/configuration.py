"""The setters and getters that the classes SVD and EPS share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..checks import checked_count, checked_positive
from ..errors import InputError
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc
from ..petsc.options import TESTS, VIEWS, Destination, Options, pair
from ..settings import METHODS
from .views import StepPrinter

_DEFAULT_TOL = 1e-8  # SLEPc's
# From PETSc 3.22 on, DEFAULT is an old name of CURRENT.
_CURRENT = (None, getattr(PETSc, "CURRENT", None))
_DEFAULTS = PETSc.DEFAULT, PETSc.DECIDE, getattr(PETSc, "UNLIMITED", PETSc.DECIDE)


class Configuration(ABC):
    _slepc: ClassVar[Any]  # the class that this one stands in for
    _wanted: ClassVar[str]  # its name for the number of values
    _own_options: ClassVar[frozenset[str]]

    def __init__(self) -> None:
        self.result: Any = None
        self._comm, self._prefix, self._name = PETSc.COMM_WORLD, "", self.klass
        self._operator: Mat = None
        self._interval: tuple[float, float] | None = None
        self._threshold: tuple[float, bool] | None = None
        self._method, self._tol, self._test = "auto", _DEFAULT_TOL, self._slepc.Conv.REL
        self._tracks_all = False
        self._counts: dict[str, int | None] = dict.fromkeys(("max_it", self._wanted, "ncv", "mpd"))
        self._order = np.empty(0, int)  # of the converged values in the result
        self._start: dict[str, Any] = {}
        self._monitors: list[tuple[Callable[..., None], tuple[Any, ...], dict[str, Any]]] = []
        self._views: dict[str, Destination] = {}

    def getComm(self) -> Any:
        return self._comm

    def setName(self, name: str | None) -> None:
        self._name = name or self.klass

    def getName(self) -> str:
        return self._name

    def getClassName(self) -> str:
        return self._slepc.__name__

    def reset(self) -> None:
        if self.result is not None:
            self.result.destroy()
        self.result = None

    def _hold(self, A: Mat) -> None:
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator = A.__copy__()  # a reference, as SLEPc holds

    def getInterval(self) -> tuple[float, float] | None:
        return self._interval

    def getThreshold(self) -> tuple[float, bool]:
        return self._threshold or (0.0, False)

    def setType(self, solver_type: str) -> None:
        """One of our methods. SLEPc's other names leave the choice to `auto`."""
        theirs = (name for key, name in vars(self._slepc.Type).items() if key.isupper())
        if solver_type not in (*METHODS, *theirs):
            raise InputError(
                f"there is no {self.klass} type {solver_type!r}: use one of SLEPc's, or of "
                f"{', '.join(METHODS)}"
            )
        self._method = solver_type

    def getType(self) -> str:
        """The method that ran, once one has."""
        return self.result.report["method"] if self.result else self._method

    def setTrackAll(self, trackall: bool) -> None:
        """Every wanted residual is tracked in any case."""
        self._tracks_all = bool(trackall)

    def getTrackAll(self) -> bool:
        return self._tracks_all

    def _set_counts(self, **counts: int | None) -> None:
        for name, count in counts.items():
            if count not in _CURRENT:
                self._counts[name] = None if count in _DEFAULTS else checked_count(name, count)

    def setTolerances(self, tol: float | None = None, max_it: int | None = None) -> None:
        if tol not in _CURRENT:
            self._tol = _DEFAULT_TOL if tol in _DEFAULTS else checked_positive("tol", tol)
        self._set_counts(max_it=max_it)

    def getTolerances(self) -> tuple[float, int]:
        return self._tol, self._counts["max_it"] or PETSc.DEFAULT

    def setConvergenceTest(self, conv: int) -> None:
        tests = self._slepc.Conv
        if conv not in (tests.ABS, tests.REL, tests.NORM):
            raise InputError(f"{self.klass}.setConvergenceTest: choose from ABS, REL and NORM")
        self._test = conv

    def getConvergenceTest(self) -> int:
        return self._test

    def _basis(self) -> int | None:
        wanted, ncv, mpd = (self._counts[name] for name in (self._wanted, "ncv", "mpd"))
        return ncv or (mpd and (wanted or 1) + mpd)

    def getDimensions(self) -> tuple[int, int, int]:
        ncv = self._basis() or PETSc.DEFAULT
        if self.result and not self._basis():
            report = self.result.report
            ncv = max(
                (s["subspace"] for s in report["plan"]["slices"]), default=min(report["shape"])
            )
        return self._counts[self._wanted] or 1, ncv, self._counts["mpd"] or ncv

    def _start_from(self, name: str, space: Any) -> None:
        if vecs := [space] if isinstance(space, PETSc.Vec) else list(space or ()):
            self._start[name] = [vec.copy() for vec in vecs]

    def setMonitor(self, monitor: Any, args: Any = None, kargs: Any = None) -> None:
        """Adds monitor(solver, its, nconv, values, errors, *args, **kargs).

        A Lanczos step knows its count but no values yet; the arrays then hold NaN for them.
        """
        if monitor is not None:
            self._monitors.append((monitor, tuple(args or ()), dict(kargs or {})))

    def getMonitor(self) -> list[Any]:
        return list(self._monitors)

    def cancelMonitor(self) -> None:
        self._monitors = []

    def setOptionsPrefix(self, prefix: str | None) -> None:
        self._prefix = prefix or ""

    def appendOptionsPrefix(self, prefix: str | None) -> None:
        self._prefix += prefix or ""

    def getOptionsPrefix(self) -> str | None:
        return self._prefix or None

    def setFromOptions(self) -> None:
        options = Options(
            f"{self._prefix}{self.klass.lower()}_", self._own_options, self._is_tuning
        )
        if interval := options.get("interval", pair, "two numbers, as in 0.5,0.9"):
            self.setInterval(*interval)
        self.setType(options.get("type", str, "a name") or self._method)
        self.setTolerances(options.get("tol", float, "a number"))
        for name in self._counts:
            self._set_counts(**{name: options.count(name)})
        self._set_from(options)
        for kind in ("absolute", "relative"):
            if (threshold := options.get(f"threshold_{kind}", float, "a number")) is not None:
                self.setThreshold(threshold, kind == "relative")
        if options.is_on("stop_threshold") and not self._threshold:
            raise InputError(f"-{options.prefix}stop_threshold needs a threshold: set one")
        if options.is_on("stop_basic"):
            self._threshold = None
        for name in filter(options.is_on, TESTS):
            self.setConvergenceTest(getattr(self._slepc.Conv, name.removeprefix("conv_").upper()))
        if options.is_on("monitor_cancel"):
            self.cancelMonitor()
        for name in ("monitor", "monitor_all", "monitor_conv"):
            destination = options.destination_of(name)
            if destination and (StepPrinter(destination), (), {}) not in self._monitors:
                self.setMonitor(StepPrinter(destination))
        self._views = {name: place for name in VIEWS if (place := options.destination_of(name))}

    def _is_tuning(self, option: str) -> bool:
        """Whether it is accepted, and has no effect."""
        return False

    @abstractmethod
    def _set_from(self, options: Options) -> None:
        """Those that only this class has."""

    @abstractmethod
    def setInterval(self, inta: float, intb: float) -> None: ...

    @abstractmethod
    def setThreshold(self, thres: float, rel: bool = False) -> None: ...

    def setUp(self) -> None:
        if self._operator is None:
            raise InputError(f"the {self.klass} has no matrix: call setOperators first")
        if self._interval and self._threshold:
            raise InputError(f"the {self.klass} has both an interval and a threshold: set one")

    tol = property(lambda self: self._tol, lambda self, tol: self.setTolerances(tol))
    max_it = property(
        lambda self: self.getTolerances()[1], lambda self, most: self.setTolerances(None, most)
    )
    track_all = property(getTrackAll, setTrackAll)
    prefix = property(getOptionsPrefix, setOptionsPrefix)
    name = property(getName, setName)
    type = property(getType, setType)
    klass = property(getClassName)
    comm = property(getComm)
