"""Our eigensolver behind the methods of slepc4py.SLEPc.EPS."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..api import eigen_answer
from ..checks import checked_interval, checked_number
from ..errors import InputError
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc, SLEPc
from ..petsc.options import Options
from ..questions import EigenQuestion
from ..result import EigenResult
from ..settings import PAPER_METHODS, SMALLEST_TOL
from .solver import Solver

# These say how SLEPc's own solvers should work, and have no bearing on the answer.
_TUNING = "KrylovSchur|Lanczos|Arnoldi|Power|GD|JD|LOBPCG|RQCG|CISS|LyapII|Purify|TrueResidual"
_TUNING += "|Balance|Extraction"
_WORDS = {
    "LARGEST_MAGNITUDE": "largest",
    "SMALLEST_MAGNITUDE": "nearest",
    "LARGEST_REAL": "highest",
    "SMALLEST_REAL": "lowest",
    "TARGET_MAGNITUDE": "nearest",
    "TARGET_REAL": "nearest",
    "ALL": "interval",
}
_PROBLEMS = {
    "hermitian": "HEP",
    "gen_hermitian": "GHEP",
    "non_hermitian": "NHEP",
    "gen_non_hermitian": "GNHEP",
    "pos_gen_non_hermitian": "PGNHEP",
    "gen_indefinite": "GHIEP",
}
_FOR_THE_LOWEST = "lobpcg", "rqcg", "blopex"
_GUESS, _LOOSEST_TOL = 1e-4, 1e-8  # of the least wanted value over the norm
_MOST_FOR_A_SELECTION = 5000  # unknowns, all of whose pairs are computed


class EPS(Solver):
    """Behaves as SLEPc's EPS on Hermitian problems, and misses no value.

    Methods are collective where SLEPc's are. Those that tune one of SLEPc's solvers are accepted
    and have no effect. After `solve`, `result` is the full `EigenResult`.

    Examples
    --------
    >>> from cjfeast_mpi import load_matrix
    >>> eps = EPS().create()
    >>> eps.setOperators(load_matrix("gallery:laplacian1d:200"))
    >>> eps.setWhichEigenpairs(EPS.Which.SMALLEST_REAL)
    >>> eps.setDimensions(3)
    >>> eps.solve()
    >>> eps.getConverged(), round(eps.getEigenvalue(0), 8)
    (3, 0.00024429)
    """

    _slepc, _wanted, _noun, _items = SLEPc.EPS, "nev", "eigenvalues", "eigenpairs"
    _own_options = frozenset(
        {*(name.lower() for name in _WORDS), *_PROBLEMS, "nev", "target", "error_backward"}
    )
    Conv, ConvergedReason = SLEPc.EPS.Conv, SLEPc.EPS.ConvergedReason
    ErrorType, ProblemType = SLEPc.EPS.ErrorType, SLEPc.EPS.ProblemType
    Type, Which = SLEPc.EPS.Type, SLEPc.EPS.Which
    result: EigenResult | None

    def __init__(self) -> None:
        super().__init__()
        self._mass: Mat = None
        self._which: int | None = None
        self._target, self._problem = 0.0, 0
        self._selection: tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]] | None = None
        self._parts: dict[str, Any] = {}  # an ST and an RG of SLEPc's own, which only hold settings

    def __getattr__(self, name: str) -> Any:
        if re.match(f"set({_TUNING})", name) and hasattr(SLEPc.EPS, name):
            return lambda *_, **__: None
        return super().__getattr__(name)

    def destroy(self) -> "EPS":
        for part in filter(None, (self._mass, *self._parts.values())):
            part.destroy()
        self._mass, self._parts = None, {}
        return super().destroy()

    def setOperators(self, A: Mat, B: Mat = None) -> None:
        if not (isinstance(A, PETSc.Mat) and isinstance(B, PETSc.Mat | None)):
            raise InputError("EPS.setOperators takes PETSc Mats; partial_eigh takes other kinds")
        self._hold(A)
        if self._mass is not None:
            self._mass.destroy()
        self._mass = B.__copy__() if B else None

    def getOperators(self) -> tuple[Mat, Mat]:
        A, B = (None if mat is None else mat.__copy__() for mat in (self._operator, self._mass))
        return A, B

    def setProblemType(self, problem_type: int) -> None:
        """Whatever is declared, the matrices must prove to be Hermitian."""
        if problem_type not in (getattr(self.ProblemType, name) for name in _PROBLEMS.values()):
            raise InputError("EPS.setProblemType: only HEP and GHEP are solved")
        self._problem = problem_type

    def getProblemType(self) -> int:
        return self._problem or (self.ProblemType.GNHEP if self._mass else self.ProblemType.NHEP)

    def _is_declared(self, *names: str) -> bool:
        return self.getProblemType() in (getattr(self.ProblemType, name) for name in names)

    def isGeneralized(self) -> bool:
        return self._mass is not None

    def isHermitian(self) -> bool:
        return self._is_declared("HEP", "GHEP", "GHIEP")

    def isPositive(self) -> bool:
        is_buckling = self.result is not None and self.result.report["orthonormal_in"] != "M"
        return self.isGeneralized() and self._is_declared("GHEP", "PGNHEP") and not is_buckling

    def setWhichEigenpairs(self, which: int) -> None:
        if which not in (getattr(self.Which, name) for name in _WORDS):
            raise InputError(f"EPS.setWhichEigenpairs: choose from {', '.join(_WORDS)}")
        self._which = which

    def getWhichEigenpairs(self) -> int:
        """By default as SLEPc has it, which goes by the solver's type and the transformation."""
        if self._which is not None:
            return self._which
        if self._method == "ciss":
            return self.Which.ALL
        if self._method in _FOR_THE_LOWEST:
            return self.Which.SMALLEST_REAL
        is_inverted = "ST" in self._parts and self.getST().getType() in ("sinvert", "cayley")
        return self.Which.TARGET_MAGNITUDE if is_inverted else self.Which.LARGEST_MAGNITUDE

    def setTarget(self, target: float) -> None:
        self._target = checked_number("the target", np.real(target))

    def getTarget(self) -> float:
        return self._target

    def setInterval(self, inta: float, intb: float) -> None:
        """SLEPc writes an open end as the greatest number."""
        a, b = (math.copysign(math.inf, x) if abs(x) > 1e300 else x for x in (inta, intb))
        self._interval = checked_interval(a, b, is_signed=True)

    def setThreshold(self, thres: float, rel: bool = False) -> None:
        """For SMALLEST_REAL the values below it, and for LARGEST_REAL those above it."""
        if rel:
            raise InputError("EPS.setThreshold takes an absolute threshold: leave rel out")
        self._threshold = checked_number("the threshold", thres), False

    def setType(self, eps_type: str) -> None:
        super().setType(eps_type)

    def setDimensions(
        self, nev: int | None = None, ncv: int | None = None, mpd: int | None = None
    ) -> None:
        """`ncv`, or else nev + mpd, is the starting basis. It grows if it is too small."""
        self._set_counts(nev=nev, ncv=ncv, mpd=mpd)

    def setInitialSpace(self, space: Any = None) -> None:
        """Vecs, which are copied now and start the next solve only."""
        self._start_from("V0", space)

    def setArbitrarySelection(self, arbitrary: Any, args: Any = None, kargs: Any = None) -> None:
        """Ranks by arbitrary(value, xr, xi, *args, **kargs), for which all pairs are computed."""
        extra = (args,) if isinstance(args, PETSc.Object) else tuple(args or ())
        self._selection = arbitrary and (arbitrary, extra, dict(kargs or {}))

    def _part(self, kind: str) -> Any:
        if kind not in self._parts:
            self._parts[kind] = getattr(SLEPc, kind)().create(self._comm)
        return self._parts[kind]

    def getST(self) -> Any:
        """Its type sets the default of `which`. Shifts and factorisations are chosen for you."""
        return self._part("ST").__copy__()

    def setST(self, st: Any) -> None:
        self._parts["ST"] = st.__copy__()

    def getRG(self) -> Any:
        """Only its values count. An interval or an ellipse stands for its part of the real axis."""
        return self._part("RG").__copy__()

    def setRG(self, rg: Any) -> None:
        self._parts["RG"] = rg.__copy__()

    def _region(self) -> tuple[float, float] | None:
        region = self._parts.get("RG")
        if not (region and region.getType()) or region.isTrivial():
            return None
        if region.getType() not in ("interval", "ellipse") or region.getComplement():
            raise InputError("the region must be an interval or an ellipse: use setInterval")
        if region.getType() == "interval":
            a, b = region.getIntervalEndpoints()[:2]
            return a if a > -1e300 else -math.inf, b if b < 1e300 else math.inf
        centre, radius, height = region.getEllipseParameters()
        half = math.sqrt(max(radius**2 - (np.imag(centre) / height) ** 2, 0.0))
        return np.real(centre) - half, np.real(centre) + half

    def _set_from(self, options: Options) -> None:
        """As in SLEPc, an interval overrules a target, and a target overrules an end."""
        for name in filter(options.is_on, map(str.lower, _WORDS)):
            self.setWhichEigenpairs(getattr(self.Which, name.upper()))
        if (target := options.get("target", float, "a number")) is not None:
            self._target = target
            if self._which != self.Which.TARGET_REAL:
                self._which = self.Which.TARGET_MAGNITUDE
        if self._interval and "interval" in options.given:
            self._which = self.Which.ALL
        for name in filter(options.is_on, _PROBLEMS):
            self.setProblemType(getattr(self.ProblemType, _PROBLEMS[name]))
        for kind in ("ST", "RG"):
            if any(key.startswith(f"{self._prefix}{kind.lower()}_") for key in options.all):
                self._part(kind).setOptionsPrefix(self._prefix or None)
                self._part(kind).setFromOptions()

    def _is_tuning(self, option: str) -> bool:
        return bool(re.match(_TUNING, option.replace("true_residual", "TrueResidual"), re.I))

    def _question(self) -> dict[str, Any]:
        name = next(x for x in _WORDS if getattr(self.Which, x) == self.getWhichEigenpairs())
        word, size = _WORDS[name], self._operator.getSize()[0]
        if word == "interval":
            if not (interval := self._interval or self._region()):
                raise InputError("EPS.Which.ALL needs an interval: call setInterval")
            return {word: interval}
        if self._threshold and word not in ("lowest", "highest"):
            raise InputError("a threshold goes with SMALLEST_REAL or LARGEST_REAL: set one of them")
        if self._threshold and not self._counts["nev"]:
            end = self._threshold[0]
            return {"interval": (-math.inf, end) if word == "lowest" else (end, math.inf)}
        target = {"target": self._target * name.startswith("TARGET")} if word == "nearest" else {}
        return {word: min(self._counts["nev"] or 1, size)} | target

    def _described(self) -> str:
        return ", ".join(f"{word}: {x}" for word, x in self._question().items())

    def _solved_to_its_test(self, start: dict[str, Any]) -> EigenResult:
        question, region = self._question(), self._region()
        if self._selection and self._operator.getSize()[0] > _MOST_FOR_A_SELECTION:
            raise InputError(
                "an arbitrary selection can miss nothing only among all the pairs, and these are "
                "too many: ask for an interval, and select from its pairs"
            )
        if self._selection:
            return self._answer({"interval": region or (-math.inf, math.inf)}, start)
        if region and "interval" not in question:
            return self._answer_within(region, EigenQuestion(**question), start)
        return self._answer(question, start)

    def _answer_within(
        self, region: tuple[float, float], asked: EigenQuestion, start: dict[str, Any]
    ) -> EigenResult:
        """Ever more values around the region's best point, until enough lie inside it."""
        (a, b), size, wanted = region, self._operator.getSize()[0], asked.count or 0
        if asked.largest and a < 0 < b:
            return self._answer({"interval": region}, start)
        best = a if asked.lowest or (asked.largest and b <= 0) else b
        best = best if asked.target is None else min(max(asked.target, a), b)
        if math.isinf(best):
            return self._answer({"lowest" if best < 0 else "highest": wanted}, start)
        count = wanted
        while True:
            count = min(2 * count, size)
            result = self._answer({"nearest": count, "target": best}, start)
            is_enough = ((result.w >= a) & (result.w <= b)).sum() >= wanted
            is_all = count == size or abs(result.w - best).max(initial=0) > max(best - a, b - best)
            if is_enough or is_all or not result.converged:
                return result
            result.destroy()

    def _answer(self, question: dict[str, Any], start: dict[str, Any]) -> EigenResult:
        """A test relative to λ needs a guess at λ, and a second solve if that was too high."""
        matrices, options = (self._operator, self._mass), self._options()
        options["method"] = "auto" if options["method"] in PAPER_METHODS else options["method"]
        tol = min(max(_GUESS * self._tol, SMALLEST_TOL), _LOOSEST_TOL)
        first = eigen_answer(*matrices, question, options | start | {"tol": tol})
        report, sizes = first.report, abs(first.w)
        scales = report["norm"] + sizes * (report["mass_norm"] or 1.0)
        allowed = {self.Conv.REL: sizes, self.Conv.ABS: 1.0, self.Conv.NORM: scales}[self._test]
        needed = np.maximum(self._tol * allowed / np.where(scales, scales, 1.0), SMALLEST_TOL)
        if not first.converged or (first.residuals <= needed).all():
            return first
        tighter = {"tol": float(needed.min()), "V0": first.X}
        second = eigen_answer(*matrices, question, options | tighter)
        (first if second.converged else second).destroy()
        return second if second.converged else first

    def _converged_in_order(self, result: Any) -> np.ndarray:
        question, w = EigenQuestion(**self._question()), result.w
        is_kept = result.residuals <= result.report["tol"]
        if (region := self._region()) and region != question.interval:
            is_kept &= (w >= region[0]) & (w <= region[1])
        if self._threshold and question.count:
            is_kept &= question.rank(w) <= question.rank(self._threshold[0])
        if self._selection:
            select, args, kargs = self._selection
            xr, xi = self._operator.createVecs()
            w = np.empty(len(result))
            for place, value in enumerate(result.w):
                xr.array[:] = result._blocks[0][:, place]
                w[place] = np.real(select(value, xr, xi, *args, **kargs))
        order = np.argsort(question.rank(w) if question.count else result.w, kind="stable")
        return order[is_kept[order]][: question.count]

    def _value(self, i: int) -> float:
        return float(self._solved().w[self._place_of(i)])

    getEigenvalue = _value

    def getEigenvector(self, i: int, Vr: Any = None, Vi: Any = None) -> None:
        """It has unit length, in the product of B if the problem is declared to be a GHEP."""
        self._fill(i, "Vr", Vr, 0)
        if Vr is not None and self._mass is not None and not self._is_declared("GHEP"):
            Vr.normalize()
        if Vi is not None:
            Vi.zeroEntries()

    getLeftEigenvector = getEigenvector

    def getEigenpair(self, i: int, Vr: Any = None, Vi: Any = None) -> float:
        self.getEigenvector(i, Vr, Vi)
        return self._value(i)

    def getInvariantSubspace(self) -> list[Any]:
        vectors = [self._operator.createVecLeft() for _ in range(self.getConverged())]
        for i, vector in enumerate(vectors):
            self.getEigenvector(i, vector)
        return vectors

    def getBV(self) -> Any:
        """A copy of the converged vectors, in the order of the getters."""
        vectors = self.getInvariantSubspace()
        if not vectors:
            raise InputError("a BV cannot be empty, and no pair has converged")
        basis = SLEPc.BV().create(self._comm)
        basis.setSizesFromVec(vectors[0], len(vectors))
        basis.setType(SLEPc.BV.Type.SVEC)
        for i, vector in enumerate(vectors):
            basis.insertVec(i, vector)
            vector.destroy()
        return basis

    def getErrorEstimate(self, i: int) -> float:
        return float(self._solved().residuals[self._place_of(i)])

    def computeError(self, i: int, etype: int | None = None) -> float:
        """‖Ax − λBx‖: as it is, over |λ|·‖x‖ (the default), or over (‖A‖∞ + |λ|·‖B‖∞)·‖x‖."""
        x, residual, weighed = (self._operator.createVecLeft() for _ in range(3))
        value = self.getEigenpair(i, x)
        self._operator.mult(x, residual)
        if self._mass is not None:
            self._mass.mult(x, weighed)
        residual.axpy(-value, x if self._mass is None else weighed)
        error, size = residual.norm(), abs(value) * x.norm()
        if etype == self.ErrorType.BACKWARD:
            report = self._solved().report
            stiffness = self._infinity_norm(self._operator, report["norm"])
            mass = self._infinity_norm(self._mass, report["mass_norm"]) if self._mass else 1.0
            size = (stiffness + abs(value) * mass) * x.norm()
        for vec in (x, residual, weighed):
            vec.destroy()
        if etype == self.ErrorType.ABSOLUTE:
            return float(error)
        return float(error / size) if size else math.inf if error else 0.0

    def vectorsView(self, viewer: Any = None) -> None:
        for i, vector in enumerate(self.getInvariantSubspace()):
            vector.setName(f"X{i}_{self.getName()}")
            vector.view(viewer)
            vector.destroy()

    problem_type = property(getProblemType, setProblemType)
    which_eigenpairs = property(getWhichEigenpairs, setWhichEigenpairs)
    target = property(getTarget, setTarget)
    st = property(getST, setST)
    rg = property(getRG, setRG)
    bv = property(getBV)
