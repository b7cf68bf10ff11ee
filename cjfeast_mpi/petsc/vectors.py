"""Vectors as PETSc and SLEPc hold them: dense Mats, BVs and Vecs."""

from typing import Any

import numpy as np

from ..errors import InputError
from .complex_mat import ComplexMat, Mat
from .library import PETSc, SLEPc
from .mats import block_of


def local_part(vectors: Any) -> np.ndarray | None:
    """This rank's rows of distributed vectors; None if they are not distributed."""
    if isinstance(vectors, SLEPc.BV):
        (rows, _), count = vectors.getSizes()
        block = np.empty((rows, count), PETSc.ScalarType)
        for j in range(count):
            column = vectors.getColumn(j)
            block[:, j] = column.array_r
            vectors.restoreColumn(j, column)
        return block
    if isinstance(vectors, PETSc.Mat | ComplexMat):
        mat = vectors.real if isinstance(vectors, ComplexMat) else vectors
        if not mat.getType().endswith("dense"):
            raise InputError("starting vectors in a Mat must be its dense columns: convert it")
        return block_of(vectors)
    vecs = [vectors] if isinstance(vectors, PETSc.Vec) else vectors
    if isinstance(vecs, list | tuple) and vecs and all(isinstance(v, PETSc.Vec) for v in vecs):
        return np.array([vec.array_r for vec in vecs]).T
    return None


def as_bv(mat: Mat) -> Any:
    vectors = SLEPc.BV().createFromMat(mat)
    vectors.setType(SLEPc.BV.Type.SVEC)
    return vectors
