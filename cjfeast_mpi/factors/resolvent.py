"""(H − z)⁻¹ for H = ±AᴴA, or for H = ±A if A is Hermitian, by one of five factorisations.

    form            what is factorised                    for
    "shifted"       ±A − z                                Hermitian A with values of one sign
    "lu"            A, with z taken as 0                  square A, far from singular but for a
                                                          small null space, which is left out
    "gram"          AᴴA − z                               |z| well above ε‖A‖²
    "augmented"     [−z/α Aᴴ; A −α] with α = √|z|         the same, if dense rows fill AᴴA
    "pivoted"       that matrix, with partial pivoting    √|z| down to ε‖A‖

The augmented matrix takes [v; Av/α] to [(AᴴA − z)v/α; 0]. For z < 0 it is quasi-definite, so that
any symmetric order of pivots exists (Vanderbei, SIAM J. Optim. 5(1), 1995); an imaginary part of z
does the same for the others.
"""

import math
from collections.abc import Callable

import numpy as np

from ..errors import FactorFailed
from ..linalg.blocks import project_out
from ..operators.base import Operator, stack
from ..operators.stored import StoredOperator
from ..parallel.assembled import augmented_matrix, cross_matrix
from ..parallel.collective import total
from ..parallel.machine import release_free_memory
from ..parallel.rows import RowMatrix
from ..petsc.events import phase
from .libraries import Pivoting, factorise, null_vectors_of

SHIFTED, LU, GRAM, AUGMENTED, PIVOTED = "shifted", "lu", "gram", "augmented", "pivoted"
_SLOWEST_CONTRACTION = 0.05  # of iterative refinement; beyond it the factors describe another A
# A's own factors: the error of two solves in a row is (ε‖A‖/σ_min)², and they are not refined.
_LARGEST_CONDITION, _LARGEST_BACKWARD_ERROR = 1e9, 2e-15


def pivoting_of(form: str, is_definite: bool) -> Pivoting:
    if form == PIVOTED:
        return Pivoting.PARTIAL
    return Pivoting.DEFINITE if is_definite and form in (SHIFTED, GRAM) else Pivoting.STATIC


def shifted_matrix(operator: Operator, form: str, z: complex, sign: int) -> RowMatrix:
    if form == SHIFTED:
        return operator.shifted(z, sign)
    assert isinstance(operator, StoredOperator)
    own = operator.columns.local_size
    if form == LU:
        return operator.matrix
    if form == GRAM:
        gram = cross_matrix(operator.local, operator.halo.ghosts, operator.columns)
        gram.local.data *= sign
        return gram.plus_diagonal(np.full(own, -z))
    alpha = math.sqrt(abs(z))
    diagonal = np.repeat([-z / alpha, -alpha], [own, operator.rows.local_size])
    return augmented_matrix(operator.matrix).plus_diagonal(diagonal)


def _by_parts(
    multiply: Callable[[np.ndarray], np.ndarray], block: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    """For a block that may be complex where the matrix is real."""
    if block.dtype == dtype:
        return multiply(block)
    return multiply(np.asfortranarray(block.real)) + 1j * multiply(np.asfortranarray(block.imag))


class Resolvent:
    """The methods are collective. `norm` is that of A; a float z must lie below H's spectrum."""

    def __init__(self, operator: Operator, form: str, z: complex, sign: int, norm: float) -> None:
        if not operator.is_stored:
            raise FactorFailed("a matrix without stored entries cannot be factorised")
        self.operator, self.form, self.z, self.sign = operator, form, z, sign
        with phase("Factor"), np.errstate(all="ignore"):
            matrix = shifted_matrix(operator, form, z, sign)
            pivoting = pivoting_of(form, isinstance(z, float))
            zero = _LARGEST_BACKWARD_ERROR * norm * (form == LU)
            self.factor = factorise(matrix, pivoting, operator.factor_holders, zero)
            self.null_vectors = (
                null_vectors_of(self.factor, matrix) if zero else operator.new_right(0)
            )
            # The copies of a large matrix leave holes in the heap that the basis cannot use.
            entries = matrix.local.nnz
            del matrix
            release_free_memory(entries)
            try:
                self.backward_error, self.contraction = self._tried(norm)
            except FactorFailed:
                self.close()
                raise

    def solve(self, block: np.ndarray, refinements: int = 0, adjoint: bool = False) -> np.ndarray:
        """Each refinement takes its residual from A itself, not from what was factorised."""
        solution = self._once(block := self.operator.column_metric.weighed(block), adjoint)
        for _ in range(refinements):
            solution += self._once(block - self._product(solution, adjoint), adjoint)
        return solution

    def close(self) -> None:
        getattr(self.factor, "close", lambda: None)()

    def _once(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        operator, solve = self.operator, self.factor.solve
        operator.solves += block.shape[1] * (2 if self.form == LU else 1)
        if self.form == LU:
            return solve(solve(block, adjoint=True))
        if self.form in (SHIFTED, GRAM):
            return solve(block, adjoint)
        padded = stack(block, np.zeros((operator.rows.local_size, block.shape[1])))
        return operator.split(solve(padded, adjoint))[0] / math.sqrt(abs(self.z))

    def _product(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        """W(H − z) block, for the weight W of a pencil."""
        operator, z = self.operator, np.conj(self.z) if adjoint else self.z
        multiply = operator.paired if self.form == SHIFTED else operator.cross
        image, metric = _by_parts(multiply, block, operator.dtype), operator.column_metric
        block = block if metric.is_euclidean else _by_parts(metric.weighed, block, operator.dtype)
        return self.sign * image - (z + self.sign * operator.origin) * block

    def _norms(self, block: np.ndarray) -> np.ndarray:
        return np.sqrt(total(self.operator.comm, (abs(block) ** 2).sum(0)))

    def _tried(self, norm: float) -> tuple[float, float]:
        """A solve's backward error, and what a refinement leaves of its error."""
        right = self.operator.random_right(2, 0)
        if self.form == LU:
            return self._tried_lu(right, norm), 0.0
        # The smallest values dominate the first solution. The second has all values alike.
        other = self._product(right[:, 1:], False)
        right[:, 1:] = other if right.dtype.kind == "c" else other.real
        solution = self._once(right, False)
        residual = right - self._product(solution, False)
        sizes, residuals, errors = map(
            self._norms, (solution, residual, self._once(residual, False))
        )
        sizes[1] = sizes[1] or 1.0
        if not (errors / sizes).max() < _SLOWEST_CONTRACTION:
            raise FactorFailed("its solves are too inaccurate")
        scale = norm ** (1 if self.form == SHIFTED else 2) * self.operator.column_metric.lowest
        return float((residuals / sizes).max() / scale), float((errors / sizes).max())

    def _tried_lu(self, right: np.ndarray, norm: float) -> float:
        operator, V = self.operator, self.null_vectors
        project_out(operator.comm, right, V)
        image = self.factor.solve(right, adjoint=True)
        solution = self.factor.solve(image)
        operator.solves += 2 * right.shape[1]
        first, second = self._norms(image), self._norms(solution)
        errors = [self._norms(operator.adjoint(image) - right) / first]
        if V.shape[1]:  # so far only the factors vouch for the null vectors of the two sides
            errors.append(self._norms(operator.apply(solution) - image) / second)
            errors.append(self._norms(operator.apply(V)))
        error = float(np.concatenate(errors).max() / norm)
        if not (norm * second < _LARGEST_CONDITION * first).all():
            raise FactorFailed("the matrix is nearly singular")
        if not error < _LARGEST_BACKWARD_ERROR:
            raise FactorFailed("its solves are too inaccurate")
        return error
