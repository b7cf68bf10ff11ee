"""Operators as people write them, malformed sparse matrices, and nearly Hermitian ones."""

import sys
import types
import warnings
from itertools import count

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from studies.models import laplacian, opaque, table
from support import random_sparse

from cjfeast_mpi import InputError, cond, eigsh, null_space, partial_eigh, partial_svd, svds
from cjfeast_mpi.factors import ordering
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

T = laplacian(200)
VALUES = 4 * np.sin(np.pi * np.arange(1, 201) / 402) ** 2


def one_vector(x):
    assert x.shape == (200,) and x.flags.c_contiguous and x.flags.writeable
    return -scipy.ndimage.laplace(x, mode="constant")


def overwriting(x):
    x[:] = one_vector(x)
    return x


def into_one_buffer(x, buffer=np.empty(200)):  # noqa: B008
    buffer[:] = one_vector(x)
    return buffer


class Subclass(LinearOperator):
    def _matvec(self, x):
        return one_vector(x)

    def _adjoint(self):
        return self


def of(function, **more):
    return LinearOperator((200, 200), function, function, dtype=float, **more)


OPERATORS = {
    "plain": lambda: of(one_vector),
    "overwriting": lambda: of(overwriting),
    "one buffer": lambda: of(into_one_buffer),
    "subclass": lambda: Subclass(float, (200, 200)),
    "composed": lambda: (2 * of(one_vector).H - aslinearoperator(T)).T,
    "half with blocks": lambda: of(one_vector, matmat=T.__matmul__),
    "duck": lambda: types.SimpleNamespace(
        shape=(200, 200), dtype=float, matvec=one_vector, rmatvec=one_vector
    ),
}


@pytest.mark.parametrize("kind", OPERATORS)
def test_an_operator_without_matmat_gets_one_vector_at_a_time(kind):
    A = OPERATORS[kind]()
    np.testing.assert_allclose(eigsh(A, 3)[0], VALUES[-3:])
    np.testing.assert_allclose(partial_svd(A, largest=3, method="lanczos").s, VALUES[:-4:-1])
    np.testing.assert_allclose(partial_eigh(T @ T, A, lowest=2).w, VALUES[:2], rtol=1e-6)


def test_an_operator_with_matmat_gets_blocks_that_it_may_overwrite():
    widths = []

    def blocks(X):
        widths.append(X.shape[1])
        X[:] = T @ X
        return X

    A = LinearOperator(T.shape, None, matmat=blocks, rmatmat=blocks, dtype=float)
    np.testing.assert_allclose(partial_svd(A, largest=3, method="lanczos").s, VALUES[:-4:-1])
    assert max(widths) > 1


@pytest.mark.parametrize("solve", [partial_eigh, partial_svd])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("first", [5, 15, 60])
def test_a_product_that_turns_bad_is_refused_at_once_on_every_rank(comm, solve, bad, first):
    calls, is_last = count(), comm.rank == comm.size - 1

    def product(x):
        return np.full(200, bad) if next(calls) >= first and is_last else T @ x

    with pytest.raises(InputError, match="NaN or Inf"):
        solve(of(product), largest=3, method="lanczos")
    assert next(calls) < first + 20


def malformed(kind):
    A = T.asformat(kind.split()[0], copy=True)
    if kind == "coo":
        A.col[-1] = 200
    elif "indptr" in kind:
        A.indptr[5] = 10**6 if "long" in kind else 0
    else:
        A.indices += -1 if "negative" in kind else 1
    return A


@pytest.mark.parametrize(
    "kind", ["csr", "csc", "bsr", "coo", "csr negative", "csr indptr", "csc long indptr"]
)
def test_malformed_sparse_matrices_are_refused(kind):
    bad = malformed(kind)
    for call in (
        lambda: partial_svd(bad, largest=2),
        lambda: partial_svd(aslinearoperator(bad), largest=2, method="dense"),
        lambda: partial_svd(T, largest=2, row_weights=bad),
        lambda: partial_eigh(bad, lowest=2),
        lambda: partial_eigh(T, bad, lowest=2),
    ):
        with pytest.raises(InputError, match="malformed"):
            call()


@pytest.mark.parametrize("name", ["indices", "indptr", "data"])
def test_strided_arrays_of_a_sparse_matrix(name):
    A = T.copy()
    setattr(A, name, np.repeat(getattr(A, name), 2)[::2])
    np.testing.assert_allclose(partial_svd(A, largest=2, method="lanczos").s, VALUES[:-3:-1])
    np.testing.assert_allclose(partial_eigh(A, lowest=2, method="lanczos").w, VALUES[:2])


@pytest.mark.parametrize("size", [200, 1500])
def test_a_kernel_that_was_centred_in_single_precision(size):
    points = np.random.default_rng(0).random((size, 10))
    K = np.exp(-((points[:, None] - points) ** 2).sum(2) / 10).astype("f")
    means = K.sum(0) / size
    K = K - means - (K.sum(1) / size)[:, None] + means.mean()
    true = np.linalg.eigvalsh((K.astype(float) + K.T) / 2)[-3:]
    np.testing.assert_allclose(eigsh(K, 3, which="LA")[0], true, rtol=1e-6)
    assert size != 200 or true == pytest.approx([3.37900, 3.62761, 4.02312], abs=1e-4)


def test_single_precision_does_not_excuse_a_real_asymmetry():
    K = table(300, 300, dtype="f")
    K = K + K.T
    K[3, 7] *= 1.01
    with pytest.raises(InputError, match="not Hermitian"):
        eigsh(K, 3)


def hessian_by_differences(kind):
    """Of x·Tx/2 + Σx⁴/4."""
    point = np.linspace(-1, 1, 200)

    def gradient(x):
        return T @ x + x**3

    def product(v):
        step = 3e-8 / (np.linalg.norm(v) if kind == "scaled steps" else 1)
        return (gradient(point + step * v) - gradient(point)) / step

    H = np.array([product(v) for v in np.eye(200)]) if kind == "stored" else of(product)
    return H, np.linalg.eigvalsh(T.toarray() + np.diag(3 * point**2))


@pytest.mark.parametrize("kind", ["fixed steps", "scaled steps", "stored"])
@pytest.mark.parametrize("word", ["lowest", "highest"])
def test_a_hessian_by_finite_differences_is_solved_to_a_loose_tolerance(kind, word):
    H, true = hessian_by_differences(kind)
    result = partial_eigh(H, tol=1e-4, method="lanczos", **{word: 3})
    assert result.converged
    np.testing.assert_allclose(result.w, true[:3] if word == "lowest" else true[-3:], rtol=1e-3)


@pytest.mark.parametrize("convert", [sp.csr_matrix, opaque])
def test_a_slight_asymmetry_is_judged_against_the_tolerance(convert):
    A = convert(T + 2e-7 * sp.eye(200, k=1))
    with pytest.raises(InputError, match=r"not Hermitian.* tol="):
        partial_eigh(A, highest=3)
    np.testing.assert_allclose(partial_eigh(A, highest=3, tol=1e-4).w, VALUES[-3:], rtol=1e-5)


@pytest.mark.parametrize("call", [svds, eigsh, cond, null_space])
def test_warnings_reach_the_callers_of_the_look_alikes(call):
    single = (T + sp.eye(200)).astype("f")
    with pytest.warns(UserWarning, match="as in single precision") as caught:
        call(of(lambda x: single @ x.astype("f")))
    assert {warning.filename for warning in caught} == {__file__}


def test_eigsh_takes_what_scipys_takes():
    A = T + sp.diags([1e-3j, -1e-3j], [1, -1], T.shape)
    true = np.linalg.eigvalsh(A.toarray())
    np.testing.assert_allclose(eigsh(A, 2, which="SR")[0], true[:2])
    np.testing.assert_allclose(eigsh(A, 2, which="LR")[0], true[-2:])
    nearest = np.sort(VALUES[np.argsort(abs(VALUES - 0.5))[:2]])
    np.testing.assert_allclose(eigsh(T, np.array(2), sigma=np.array(0.5))[0], nearest)
    with pytest.raises(InputError, match="which"):
        eigsh(T, 2, which="SR")


def test_each_rank_solves_a_matrix_of_its_own(comm):
    A, alone = T * (comm.rank + 1), comm.Split(comm.rank) if comm.size > 1 else ONE_PROCESS
    np.testing.assert_allclose(svds(A, 2, comm=alone)[1], VALUES[-2:] * (comm.rank + 1))
    np.testing.assert_allclose(eigsh(A, 2, comm=alone)[0], VALUES[-2:] * (comm.rank + 1))
    alone.Free()


@pytest.mark.parametrize("value", [1.0, -3.7, 1e8])
@pytest.mark.parametrize("question", [{"lowest": 6}, {"highest": 2}, {"nearest": 2, "target": 1}])
def test_a_multiple_of_the_identity_gives_no_warning(value, question):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = partial_eigh(value * sp.identity(20_000), **question)
    assert result.converged and result.tied
    np.testing.assert_allclose(result.w, value)


@pytest.mark.one_rank
def test_an_old_pymetis_is_done_without(monkeypatch):
    old = types.ModuleType("pymetis")
    old.__spec__ = sys.modules["types"].__spec__
    monkeypatch.setitem(sys.modules, "pymetis", old)
    monkeypatch.setattr(ordering, "has_metis", ordering.has_metis.__wrapped__)
    true = 3 * 4 * np.sin(np.pi / 58) ** 2
    assert partial_eigh(laplacian(28, 28, 28), lowest=1, factor="yes").w == pytest.approx([true])


def test_a_wrong_transpose_is_refused_whatever_the_tolerance():
    A = random_sparse(200, 200)
    with pytest.raises(InputError, match="transpose product is wrong"):
        partial_svd(of(A.__matmul__), largest=2, tol=1e-4)
