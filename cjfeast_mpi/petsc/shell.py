"""A Hermitian operator on blocks as a PETSc shell Mat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parallel.collective import Comm
from .complex_mat import Mat
from .library import PETSc

Multiply = Callable[[np.ndarray], np.ndarray]


@dataclass
class _Hermitian:
    """The context of a Python Mat."""

    dtype: np.dtype
    multiply: Multiply
    close: Callable[[], None]

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        if vector.dtype == self.dtype:
            return self.multiply(vector[:, None])[:, 0]
        return self.multiply(np.array([vector.real, vector.imag]).T) @ [1, 1j]

    def mult(self, mat: Mat, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r)

    multHermitian = mult

    def multTranspose(self, mat: Mat, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r.conj()).conj()

    def destroy(self, mat: Mat) -> None:
        self.close()


def hermitian_shell(
    comm: Comm, local_size: int, dtype: np.dtype, multiply: Multiply, close: Callable[[], None]
) -> Mat:
    sizes = ((local_size, None),) * 2
    mat = PETSc.Mat().createPython(sizes, _Hermitian(dtype, multiply, close), comm)
    mat.setUp()
    mat.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return mat
