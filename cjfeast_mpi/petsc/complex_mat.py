"""A complex matrix for a PETSc that was built with real scalars."""

from dataclasses import dataclass
from typing import Any

Mat = Any


@dataclass(frozen=True)
class ComplexMat:
    """real + i·imag: a complex matrix as two Mats, for a PETSc built with real scalars.

    Parameters
    ----------
    real, imag : PETSc Mat
        The two parts, with the same shape and layout.

    Examples
    --------
    >>> from cjfeast_mpi import load_matrix, partial_svd
    >>> A = load_matrix("gallery:laplacian1d:2")  # its norm is 3
    >>> partial_svd(ComplexMat(A, A), largest=1).s.round(6).tolist()
    [4.242641]
    """

    real: Mat
    imag: Mat

    def getSize(self) -> tuple[int, int]:
        return self.real.getSize()

    def getComm(self) -> Any:
        return self.real.getComm()

    def destroy(self) -> None:
        self.real.destroy()
        self.imag.destroy()
