"""A complex matrix for a PETSc that was built with real scalars."""

from dataclasses import dataclass
from typing import Any

Mat = Any


@dataclass(frozen=True)
class ComplexMat:
    """real + i·imag: a complex matrix as two Mats, for a PETSc built with real scalars."""

    real: Mat
    imag: Mat

    def getSize(self) -> tuple[int, int]:
        return self.real.getSize()

    def getComm(self) -> Any:
        return self.real.getComm()

    def destroy(self) -> None:
        self.real.destroy()
        self.imag.destroy()
