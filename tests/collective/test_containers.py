"""AnnData and DataFrames: their numbers, their precision and their names."""

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import cells

from cjfeast_mpi import InputError, partial_svd, svd_interval, svds

pd = pytest.importorskip("pandas")
COUNTS = cells(700, 300, 60, dtype="f")


def annotated(X):
    frames = (
        pd.DataFrame(index=[f"{x}{i}" for i in range(n)])
        for x, n in zip("cg", X.shape, strict=True)
    )
    return pytest.importorskip("anndata").AnnData(X, *frames)


def centred_values(X, count):
    X = X.toarray().astype(float)
    return np.linalg.svd(X - X.mean(0), compute_uv=False)[:count]


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix, sp.csr_matrix.toarray])
@pytest.mark.parametrize("storage", ["memory", "backed", "compressed"])
def test_anndata(folder, on_root, form, storage):
    data = annotated(form(COUNTS))
    if storage != "memory":
        compression = "gzip" if storage == "compressed" else None
        on_root(lambda: data.write_h5ad(folder / "cells.h5ad", compression=compression))
        data = pytest.importorskip("anndata").read_h5ad(folder / "cells.h5ad", backed="r")
    result, exact = partial_svd(data, largest=5, center=True), centred_values(COUNTS, 5)
    np.testing.assert_allclose(result.s, exact, rtol=1e-11)
    assert (result.row_labels[-1], result.column_labels[:2]) == ("c699", ["g0", "g1"])
    np.testing.assert_allclose(partial_svd(data.X, largest=5, center=True).s, exact, rtol=1e-11)

    view = partial_svd(data[100:400], largest=2, center=True)
    np.testing.assert_allclose(view.s, centred_values(COUNTS[100:400], 2), rtol=1e-11)
    assert view.row_labels[0] == "c100"
    s = svds(data, 2, return_singular_vectors=False)
    assert s.dtype == np.float32
    np.testing.assert_allclose(svd_interval(data, 0.999 * s[0], np.inf).s, s[::-1], rtol=1e-6)
    if data.isbacked:
        data.file.close()


def test_anndata_without_x_names_its_layers():
    data = annotated(COUNTS)
    data.layers["counts"], data.X = COUNTS, None
    with pytest.raises(InputError, match="has no X: pass one of its layers, which are 'counts'"):
        partial_svd(data, largest=1)


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (range(1990, 1993), ["1990", "1991", "1992"]),
        (range(0, 6, 2), ["0", "2", "4"]),
        (range(3), None),
    ],
)
def test_a_range_of_numbers_labels_rows_unless_it_is_the_default(index, labels):
    result = partial_svd(pd.DataFrame(np.eye(3), pd.RangeIndex.from_range(index)), largest=1)
    assert (result.row_labels, result.column_labels) == (labels, None)
