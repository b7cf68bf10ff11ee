"""Our solvers behind the methods of slepc4py.SLEPc.SVD."""

import math
from functools import cache
from typing import Any

import numpy as np

from ..api import answer
from ..checks import checked_interval, checked_positive
from ..errors import InputError
from ..operators.norm import Norm
from ..petsc.complex_mat import Mat
from ..petsc.library import PETSc, SLEPc
from ..petsc.options import Options
from ..result import Result
from ..run.scope import working_on
from ..settings import SMALLEST_TOL
from .solver import Solver

_GUESSES = 1e-2, 1e-5  # of the least wanted value over ‖A‖: among the largest, and the smallest
_LOOSEST_TOL, _LOOSEST_TOL_FOR_A_COUNT = 1e-2, 1e-6


class SVD(Solver):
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

    _slepc, _wanted, _noun, _items = SLEPc.SVD, "nsv", "singular values", "singular triplets"
    _own_options = frozenset({"nsv", "largest", "smallest", "standard", "error_norm"})
    Conv, ConvergedReason = SLEPc.SVD.Conv, SLEPc.SVD.ConvergedReason
    ErrorType, ProblemType = SLEPc.SVD.ErrorType, SLEPc.SVD.ProblemType
    Type, Which = SLEPc.SVD.Type, SLEPc.SVD.Which
    result: Result | None

    def __init__(self) -> None:
        super().__init__()
        self._which = self.Which.LARGEST

    def setType(self, svd_type: str) -> None:
        super().setType(svd_type)

    def setOperators(self, A: Mat, B: Mat = None) -> None:
        if B is not None:
            raise InputError("SVD.setOperators with B, a generalized SVD, is not solved: drop B")
        if not isinstance(A, PETSc.Mat):
            raise InputError("SVD.setOperators takes a PETSc Mat; partial_svd takes other kinds")
        self._hold(A)

    setOperator = setOperators

    def getOperators(self) -> tuple[Mat, None]:
        return None if self._operator is None else self._operator.__copy__(), None

    def setInterval(self, inta: float, intb: float) -> None:
        """Every triplet in it is found, whatever `nsv` says. SLEPc's SVD has no such method."""
        self._interval = checked_interval(inta, intb)

    def setWhichSingularTriplets(self, which: int) -> None:
        if which not in (self.Which.LARGEST, self.Which.SMALLEST):
            raise InputError("SVD.setWhichSingularTriplets: choose from LARGEST and SMALLEST")
        self._which = which

    def getWhichSingularTriplets(self) -> int:
        return self._which

    def setThreshold(self, thres: float, rel: bool = False) -> None:
        """The values above it, or for SMALLEST below it. With `nsv`, the first limit stops."""
        self._threshold = checked_positive("the threshold", thres), bool(rel)

    def setProblemType(self, problem_type: int) -> None:
        if problem_type != self.ProblemType.STANDARD:
            raise InputError("SVD.setProblemType: only the STANDARD problem is solved")

    def getProblemType(self) -> int:
        return self.ProblemType.STANDARD

    def isGeneralized(self) -> bool:
        return False

    def isHyperbolic(self) -> bool:
        return False

    def setDimensions(
        self, nsv: int | None = None, ncv: int | None = None, mpd: int | None = None
    ) -> None:
        """`ncv`, or else nsv + mpd, is the starting basis. It grows if it is too small."""
        self._set_counts(nsv=nsv, ncv=ncv, mpd=mpd)

    def setInitialSpace(self, spaceright: Any = None, spaceleft: Any = None) -> None:
        """Vecs, which are copied now and start the next solve only."""
        self._start_from("V0", spaceright)
        self._start_from("U0", spaceleft)

    setInitialSpaces = setInitialSpace

    def _set_from(self, options: Options) -> None:
        for name in filter(options.is_on, ("largest", "smallest")):
            self.setWhichSingularTriplets(getattr(self.Which, name.upper()))

    def _described(self) -> str:
        if self._interval:
            return f"interval: {list(self._interval)}"
        end = "smallest" if self._which == self.Which.SMALLEST else "largest"
        return f"{end} singular values (nsv): {self.getDimensions()[0]}"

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

    def _tol_for(self, least_value: float, norm: float) -> float:
        """Our tolerance that meets SLEPc's test, as far as double precision can."""
        size = least_value if self._test == self.Conv.REL else 1.0
        if self._test == self.Conv.NORM:
            size = self._infinity_norm(self._operator, norm)
        return min(max(self._tol * size / norm, SMALLEST_TOL), _LOOSEST_TOL)

    def _solved_to_its_test(self, start: dict[str, Any]) -> Result:
        question, norm = self._question(), 1.0
        options = self._options()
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

    def _converged_in_order(self, result: Result) -> np.ndarray:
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

    def getValue(self, i: int) -> float:
        return float(self._solved().s[self._place_of(i)])

    _value = getValue

    def getVectors(self, i: int, U: Any, V: Any) -> None:
        self._fill(i, "U", U, 0)
        self._fill(i, "V", V, 1)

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
            size = self._infinity_norm(self._operator, result.report["norm"])
        return error / (_error_divisor() * size) if size else math.inf if error else 0.0

    def getBV(self) -> tuple[Any, Any]:
        """Copies of V and U, in the result's descending order."""
        return self._solved().to_bv()[::-1]

    def vectorsView(self, viewer: Any = None) -> None:
        v, u = self._operator.createVecs()
        for i in range(self.getConverged()):
            self.getVectors(i, u, v)
            for name, vec in (("V", v), ("U", u)):
                vec.setName(f"{name}{i}_{self.getName()}")
                vec.view(viewer)
        v.destroy()
        u.destroy()

    which = property(getWhichSingularTriplets, setWhichSingularTriplets)
    problem_type = property(getProblemType, setProblemType)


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
