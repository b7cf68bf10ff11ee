"""The setters and getters of the SVD class: all that it knows before it solves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..checks import checked_count, checked_interval, checked_positive
from ..errors import InputError
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc, SLEPc
from ..petsc.options import TESTS, VIEWS, Destination, SvdOptions, pair
from ..result import Result
from ..settings import METHODS
from .views import StepPrinter

_DEFAULT_TOL = 1e-8  # SLEPc's
# From PETSc 3.22 on, DEFAULT is an old name of CURRENT.
_CURRENT = (None, getattr(PETSc, "CURRENT", None))
_DEFAULTS = PETSc.DEFAULT, PETSc.DECIDE, getattr(PETSc, "UNLIMITED", PETSc.DECIDE)
SLEPC_TYPES = tuple(v for k, v in vars(SLEPc.SVD.Type).items() if k.isupper())


class Configuration:
    Conv, ConvergedReason = SLEPc.SVD.Conv, SLEPc.SVD.ConvergedReason
    ErrorType, ProblemType = SLEPc.SVD.ErrorType, SLEPc.SVD.ProblemType
    Type, Which = SLEPc.SVD.Type, SLEPc.SVD.Which

    def __init__(self) -> None:
        self.result: Result | None = None
        self._comm, self._prefix, self._name = PETSc.COMM_WORLD, "", "SVD"
        self._operator: Mat = None
        self._interval: tuple[float, float] | None = None
        self._threshold: tuple[float, bool] | None = None
        self._method, self._tol, self._test = "auto", _DEFAULT_TOL, self.Conv.REL
        self._which, self._tracks_all = self.Which.LARGEST, False
        self._counts: dict[str, int | None] = dict.fromkeys(("max_it", "nsv", "ncv", "mpd"))
        self._order = np.empty(0, int)  # of the converged triplets in the result
        self._start: dict[str, Any] = {}
        self._monitors: list[tuple[Callable[..., None], tuple[Any, ...], dict[str, Any]]] = []
        self._views: dict[str, Destination] = {}

    def getComm(self) -> Any:
        return self._comm

    def setName(self, name: str | None) -> None:
        self._name = name or "SVD"

    def getName(self) -> str:
        return self._name

    def getClassName(self) -> str:
        return "SVD"

    def reset(self) -> None:
        if self.result is not None:
            self.result.destroy()
        self.result = None

    def setOperators(self, A: Mat, B: Mat = None) -> None:
        if B is not None:
            raise InputError("SVD.setOperators with B, a generalized SVD, is not solved: drop B")
        if not isinstance(A, PETSc.Mat):
            raise InputError("SVD.setOperators takes a PETSc Mat; partial_svd takes other kinds")
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator = A.__copy__()  # a reference, as SLEPc holds

    setOperator = setOperators

    def getOperators(self) -> tuple[Mat, None]:
        return None if self._operator is None else self._operator.__copy__(), None

    def setInterval(self, inta: float, intb: float) -> None:
        """Every triplet in it is found, whatever `nsv` says. SLEPc's SVD has no such method."""
        self._interval = checked_interval(inta, intb)

    def getInterval(self) -> tuple[float, float] | None:
        return self._interval

    def setWhichSingularTriplets(self, which: int) -> None:
        if which not in (self.Which.LARGEST, self.Which.SMALLEST):
            raise InputError("SVD.setWhichSingularTriplets: choose from LARGEST and SMALLEST")
        self._which = which

    def getWhichSingularTriplets(self) -> int:
        return self._which

    def setThreshold(self, thres: float, rel: bool = False) -> None:
        """The values above it, or for SMALLEST below it. With `nsv`, the first limit stops."""
        self._threshold = checked_positive("the threshold", thres), bool(rel)

    def getThreshold(self) -> tuple[float, bool]:
        return self._threshold or (0.0, False)

    def setType(self, svd_type: str) -> None:
        """One of svd_interval's methods. SLEPc's other names leave the choice to `auto`."""
        if svd_type not in (*METHODS, *SLEPC_TYPES):
            raise InputError(
                f"there is no SVD type {svd_type!r}: use one of SLEPc's, or of {', '.join(METHODS)}"
            )
        self._method = svd_type

    def getType(self) -> str:
        """The method that ran, once one has."""
        return self.result.report["method"] if self.result else self._method

    def setProblemType(self, problem_type: int) -> None:
        if problem_type != self.ProblemType.STANDARD:
            raise InputError("SVD.setProblemType: only the STANDARD problem is solved")

    def getProblemType(self) -> int:
        return self.ProblemType.STANDARD

    def isGeneralized(self) -> bool:
        return False

    def isHyperbolic(self) -> bool:
        return False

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
        if conv not in (self.Conv.ABS, self.Conv.REL, self.Conv.NORM):
            raise InputError("SVD.setConvergenceTest: choose from ABS, REL and NORM")
        self._test = conv

    def getConvergenceTest(self) -> int:
        return self._test

    def setDimensions(
        self, nsv: int | None = None, ncv: int | None = None, mpd: int | None = None
    ) -> None:
        """`ncv`, or else nsv + mpd, is the starting basis. It grows if it is too small."""
        self._set_counts(nsv=nsv, ncv=ncv, mpd=mpd)

    def _basis(self) -> int | None:
        nsv, ncv, mpd = (self._counts[name] for name in ("nsv", "ncv", "mpd"))
        return ncv or (mpd and (nsv or 1) + mpd)

    def getDimensions(self) -> tuple[int, int, int]:
        ncv = self._basis() or PETSc.DEFAULT
        if self.result and not self._basis():
            report = self.result.report
            ncv = max(
                (s["subspace"] for s in report["plan"]["slices"]), default=min(report["shape"])
            )
        return self._counts["nsv"] or 1, ncv, self._counts["mpd"] or ncv

    def setInitialSpace(self, spaceright: Any = None, spaceleft: Any = None) -> None:
        """Vecs, which are copied now and start the next solve only."""
        for name, space in (("V0", spaceright), ("U0", spaceleft)):
            vecs = [space] if isinstance(space, PETSc.Vec) else list(space or ())
            if vecs:
                self._start[name] = [vec.copy() for vec in vecs]

    setInitialSpaces = setInitialSpace

    def setMonitor(self, monitor: Any, args: Any = None, kargs: Any = None) -> None:
        """Adds monitor(svd, its, nconv, values, errors, *args, **kargs).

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
        options = SvdOptions(self._prefix)
        if interval := options.get("interval", pair, "two numbers, as in 0.5,0.9"):
            self.setInterval(*interval)
        self.setType(options.get("type", str, "a name") or self._method)
        self.setTolerances(options.get("tol", float, "a number"))
        for name in self._counts:
            self._set_counts(**{name: options.count(name)})
        for name in filter(options.is_on, ("largest", "smallest")):
            self.setWhichSingularTriplets(getattr(self.Which, name.upper()))
        for kind in ("absolute", "relative"):
            if (threshold := options.get(f"threshold_{kind}", float, "a number")) is not None:
                self.setThreshold(threshold, kind == "relative")
        if options.is_on("stop_threshold") and not self._threshold:
            raise InputError(f"-{options.prefix}stop_threshold needs a threshold: set one")
        if options.is_on("stop_basic"):
            self._threshold = None
        for name in filter(options.is_on, TESTS):
            self.setConvergenceTest(getattr(self.Conv, name.removeprefix("conv_").upper()))
        if options.is_on("monitor_cancel"):
            self.cancelMonitor()
        for name in ("monitor", "monitor_all", "monitor_conv"):
            destination = options.destination_of(name)
            if destination and (StepPrinter(destination), (), {}) not in self._monitors:
                self.setMonitor(StepPrinter(destination))
        self._views = {name: place for name in VIEWS if (place := options.destination_of(name))}

    def setUp(self) -> None:
        if self._operator is None:
            raise InputError("the SVD has no matrix: call setOperators first")
        if self._interval and self._threshold:
            raise InputError("the SVD has both an interval and a threshold: set one of them")

    tol = property(lambda self: self._tol, lambda self, tol: self.setTolerances(tol))
    max_it = property(
        lambda self: self.getTolerances()[1], lambda self, most: self.setTolerances(None, most)
    )
    which = property(getWhichSingularTriplets, setWhichSingularTriplets)
    problem_type = property(getProblemType, setProblemType)
    track_all = property(getTrackAll, setTrackAll)
    prefix = property(getOptionsPrefix, setOptionsPrefix)
    name = property(getName, setName)
    type = property(getType, setType)
    klass = property(getClassName)
    comm = property(getComm)
