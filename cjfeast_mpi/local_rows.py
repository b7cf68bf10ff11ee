"""A matrix of which each rank passes its own rows."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class LocalRows:
    """This rank's rows of a matrix. The ranks' rows follow each other in the order of the ranks.

    Parameters
    ----------
    rows : array, SciPy sparse matrix or DataFrame
        It has all the columns, and may have no rows. Every rank must pass the same width, the same
        type of number, and either a dense or a sparse matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from cjfeast_mpi import partial_svd
    >>> result = partial_svd(LocalRows(np.diag([1.0, 2.0, 3.0])), largest=1)
    >>> U, s, Vh = result.to_numpy(local_rows=True)
    >>> U.shape, Vh.shape
    ((3, 1), (1, 3))
    """

    rows: Any
