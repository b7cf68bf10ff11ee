"""An interval solver with the methods of slepc4py.SLEPc.SVD."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..api import svd_interval
from ..errors import InputError
from ..parallel.mats import Mat, as_mpi
from ..plan.norm import estimate_norm
from ..result import Result
from ..run.scope import working_on
from ..settings import METHODS, SMALLEST_TOL, checked_count, checked_interval, checked_positive
from .options import TESTS, VIEWS, SvdOptions, pair

_DEFAULT_TOL = 1e-8  # SLEPc's
_SLEPC_DEFAULTS = PETSc.DEFAULT, PETSc.DECIDE


class SVD:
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

    def __getattr__(self, name: str) -> Callable[..., NoReturn]:
        if name.startswith("_") or not callable(getattr(SLEPc.SVD, name, None)):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(f"SVD.{name} does not apply to an interval solver: remove the call")

        return refuse

    def create(self, comm: Any = None) -> "SVD":
        self._comm = PETSc.Comm(as_mpi(comm))
        return self

    def getComm(self) -> Any:
        return self._comm

    def reset(self) -> None:
        if self.result is not None:
            self.result.destroy()
        self.result = None

    def destroy(self) -> "SVD":
        self.reset()
        if self._operator is not None:
            self._operator.destroy()
        self._operator, self._start = None, {}
        return self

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
        if options.is_on("monitor") and (_print_step, (), {}) not in self._monitors:
            self.setMonitor(_print_step)
        self._views = {name: file for name in VIEWS if (file := options.file_of(name)) is not None}

    def setUp(self) -> None:
        if self._operator is None:
            raise InputError("the SVD has no matrix: call setOperators first")
        if self._interval is None:
            raise InputError("the SVD has no interval: call setInterval, or pass -svd_interval a,b")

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
        self._show_views()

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
        kinds = {self.ErrorType.ABSOLUTE: "absolute", None: "relative"}
        kinds[self.ErrorType.RELATIVE] = "relative"
        rows = (
            f"{self.getValue(i):>24.16g} {self.computeError(i, etype):>20.6g}"
            for i in range(self.getConverged())
        )
        self._print([f"{'sigma':>24} {kinds.get(etype, 'norm') + ' error':>20}", *rows], viewer)

    def view(self, viewer: Any = None) -> None:
        lines = [
            f"SVD Object: {self._prefix and f'({self._prefix}) '}{self._comm.size} MPI process(es)",
            f"  type: {self.getType()} (cjfeast-mpi)",
            f"  interval: {list(self._interval) if self._interval else 'not set'}",
            f"  tolerance: {self._tol:g}",
            f"  maximum number of iterations: {self._counts['max_it'] or 'no limit'}",
        ]
        for part in self.result.report["plan"]["slices"] if self.result else ():
            lines.append(
                f"  slice {part['interval']}: degree {part['degree']}, ncv {part['subspace']}"
            )
        self._print(lines, viewer)

    def _print(self, lines: list[str], viewer: Any) -> None:
        (viewer or PETSc.Viewer.STDOUT(self._comm)).printfASCII("".join(f"{x}\n" for x in lines))

    def _show_views(self) -> None:
        for name, file in self._views.items():
            viewer = PETSc.Viewer().createASCII(file, comm=self._comm) if file else None
            if name == "view":
                self.view(viewer)
            elif name == "converged_reason":
                self._print([self._reason_line()], viewer)
            else:
                kind = name.removeprefix("error_").upper()
                self.errorView(getattr(self.ErrorType, kind, 2), viewer)  # 3.18 lacks NORM
            if viewer:
                viewer.destroy()

    def _reason_line(self) -> str:
        result = self._solved()
        names = {"converged": "CONVERGED_TOL", "max_iterations": "DIVERGED_ITS"}
        verb = "converged" if result.converged else "did not converge"
        reason, its = names.get(result.status, "DIVERGED_BREAKDOWN"), self.getIterationNumber()
        return (
            f"{self._prefix} SVD solve {verb} ({self.getConverged()} singular triplets) due to "
            f"{reason}; iterations {its}"
        )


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


def _print_step(svd: SVD, its: int, nconv: int, values: np.ndarray, errors: np.ndarray) -> None:
    worst = errors.max(initial=0.0)
    if svd.getComm().rank == 0:  # not through a viewer: other groups of ranks are elsewhere
        print(f"{its:3} SVD nconv={nconv} of {len(values)}, largest error {worst:.8e}", flush=True)
