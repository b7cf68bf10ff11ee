"""The setters and getters of the SVD class: all that it knows before it solves."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc, SLEPc
from ..petsc.options import TESTS, VIEWS, SvdOptions, pair
from ..result import Result
from ..settings import METHODS, checked_count, checked_interval, checked_positive
from .views import print_step

_DEFAULT_TOL = 1e-8  # SLEPc's
_SLEPC_DEFAULTS = PETSc.DEFAULT, PETSc.DECIDE


class Configuration:
    Conv, ConvergedReason = SLEPc.SVD.Conv, SLEPc.SVD.ConvergedReason
    ErrorType, ProblemType = SLEPc.SVD.ErrorType, SLEPc.SVD.ProblemType
    Type, Which = SLEPc.SVD.Type, SLEPc.SVD.Which

    def __init__(self) -> None:
        self.result: Result | None = None
        self._comm, self._prefix = PETSc.COMM_WORLD, ""
        self._operator: Mat = None
        self._interval: tuple[float, float] | None = None
        self._method, self._tol, self._test = "auto", _DEFAULT_TOL, self.Conv.REL
        self._counts: dict[str, int | None] = {"max_it": None, "nsv": None, "ncv": None}
        self._start: dict[str, Any] = {}
        self._monitors: list[tuple[Callable[..., None], tuple[Any, ...], dict[str, Any]]] = []
        self._views: dict[str, str] = {}

    def getComm(self) -> Any:
        return self._comm

    def reset(self) -> None:
        if self.result is not None:
            self.result.destroy()
        self.result = None

    def setOperators(self, A: Mat, B: Mat = None) -> None:
        if B is not None:
            raise InputError("SVD.setOperators with B, a generalized SVD, is not solved: drop B")
        if not isinstance(A, PETSc.Mat):
            raise InputError("SVD.setOperators takes a PETSc Mat; svd_interval takes other kinds")
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator = A.__copy__()  # a reference, as SLEPc holds

    setOperator = setOperators

    def getOperators(self) -> tuple[Mat, None]:
        return None if self._operator is None else self._operator.__copy__(), None

    def setInterval(self, inta: float, intb: float) -> None:
        self._interval = checked_interval(inta, intb)

    def getInterval(self) -> tuple[float, float] | None:
        return self._interval

    def setType(self, svd_type: str) -> None:
        """One of svd_interval's methods."""
        if svd_type not in METHODS:
            raise InputError(
                f"SVD type {svd_type!r} does not apply: use one of {', '.join(METHODS)}"
            )
        self._method = svd_type

    def getType(self) -> str:
        return self.result.report["method"] if self.result else self._method

    def setProblemType(self, problem_type: int) -> None:
        if problem_type != self.ProblemType.STANDARD:
            raise InputError("SVD.setProblemType: only the STANDARD problem is solved")

    def _set_counts(self, **counts: int | None) -> None:
        for name, count in counts.items():
            if count is not None:
                self._counts[name] = (
                    None if count in _SLEPC_DEFAULTS else checked_count(name, count)
                )

    def setTolerances(self, tol: float | None = None, max_it: int | None = None) -> None:
        if tol is not None:
            self._tol = _DEFAULT_TOL if tol in _SLEPC_DEFAULTS else checked_positive("tol", tol)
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
        """`ncv` is the starting subspace. The interval, not `nsv`, decides how many are found."""
        if mpd is not None and mpd not in _SLEPC_DEFAULTS:
            raise InputError("SVD.setDimensions: mpd does not apply; ncv bounds the basis")
        self._set_counts(nsv=nsv, ncv=ncv)

    def getDimensions(self) -> tuple[int, int, int]:
        slices = self.result.report["plan"]["slices"] if self.result else []
        ncv = self._counts["ncv"] or max((s["subspace"] for s in slices), default=PETSc.DEFAULT)
        return self._counts["nsv"] or 1, ncv, ncv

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
        self._set_counts(
            **{name: options.get(name, int, "a whole number") for name in self._counts}
        )
        for name in filter(options.is_on, TESTS):
            self.setConvergenceTest(getattr(self.Conv, name.removeprefix("conv_").upper()))
        if options.is_on("monitor") and (print_step, (), {}) not in self._monitors:
            self.setMonitor(print_step)
        self._views = {name: file for name in VIEWS if (file := options.file_of(name)) is not None}

    def setUp(self) -> None:
        if self._operator is None:
            raise InputError("the SVD has no matrix: call setOperators first")
        if self._interval is None:
            raise InputError("the SVD has no interval: call setInterval, or pass -svd_interval a,b")
