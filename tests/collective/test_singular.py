"""Singular square matrices on their own LU factors, against dense LAPACK."""

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import convection, jacobian
from studies.random_questions import faults
from support import dense, solved, twisted

from cjfeast_mpi import partial_svd
from cjfeast_mpi.errors import FactorFailed
from cjfeast_mpi.factors import libraries, resolvent, singular
from cjfeast_mpi.maps.factored import FactoredMap
from cjfeast_mpi.operators.stored import StoredOperator
from cjfeast_mpi.placement.inputs import as_source

pytestmark = pytest.mark.every_rank_count
OPTIONS = {"method": "lanczos", "factor": "yes", "groups": 1}


def generator(p, q, seed=0):
    """Of a Markov chain on a grid. It has one null vector on each side, and they differ."""
    rates = sp.csr_matrix(sp.triu(convection(p, q), 1) + sp.tril(convection(p, q), -1))
    rates.data = 0.1 + np.random.default_rng(seed).random(rates.nnz)
    return sp.csr_matrix(rates - sp.diags(np.ravel(rates.sum(1))))


def with_a_row_twice(A):
    return A[[1, *range(1, A.shape[0])]]


def form_of(result):
    return result.report["plan"]["slices"][0]["factorisation"]


def lu_of(A, comm, holders):
    operator = StoredOperator(as_source(A, comm))
    operator.factor_holders = holders
    return resolvent.Resolvent(operator, "lu", -0.0, 1, np.linalg.norm(dense(A), 2))


@pytest.mark.parametrize(("nullity", "holders"), [(0, 3), (1, 1), (2, 2), (8, 3), (16, 1)])
@pytest.mark.parametrize("change", [sp.csr_matrix, twisted])
def test_solves_apply_the_pseudo_inverse(comm, change, nullity, holders):
    A = change(jacobian(27, 25, nullity))
    inverse = lu_of(A, comm, min(holders, comm.size))
    block = inverse.operator.random_right(3, 0)
    V, right, ours = (
        np.vstack(comm.allgather(x)) for x in (inverse.null_vectors, block, inverse.solve(block))
    )
    inverse.operator.close()
    np.testing.assert_allclose(V.conj().T @ V, np.eye(nullity), atol=1e-14)
    assert np.linalg.norm(A @ V) < 1e-14 * abs(A).max()
    pseudo = np.linalg.pinv(dense(A), 1e-12)
    expected = pseudo @ (pseudo.conj().T @ right)
    assert np.linalg.norm(ours - expected) < 1e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("A", "question"),
    [
        (jacobian(30, 26, 5), {"smallest": 9}),
        (jacobian(30, 26, 12).T, {"smallest": 4}),
        (twisted(jacobian(30, 26, 8)), {"smallest": 8}),
        (with_a_row_twice(jacobian(30, 26, 0)), {"smallest": 3}),
        (generator(30, 26), {"smallest": 3}),
        (sp.block_diag([generator(12, 13, seed) for seed in range(4)]), {"below": 1e-10}),
    ],
)
def test_questions(A, question):
    result = partial_svd(A, **question, **OPTIONS)
    assert form_of(result) == "lu" and result.converged
    assert faults(dense(A), result, **question) == []


def test_the_search_alone_would_miss_the_null_space(monkeypatch):
    monkeypatch.setattr(FactoredMap, "null_vectors", lambda _, operator: operator.new_right(0))
    A = generator(30, 26)
    assert faults(dense(A), partial_svd(A, smallest=3, **OPTIONS), smallest=3)


def test_a_warm_start_does_not_double_the_null_vectors():
    A = jacobian(30, 26, 3)
    s = np.linalg.svd(dense(A), compute_uv=False)
    interval = 0, (s[-9] + s[-10]) / 2
    cold = solved(A, *interval, **OPTIONS)
    warm = solved(A, *interval, U0=cold.U, V0=cold.V, **OPTIONS)
    assert form_of(warm) == "lu" and len(warm) == 9
    assert warm.report["solves"] < 0.9 * cold.report["solves"]


@pytest.mark.parametrize(
    ("A", "reason"),
    [
        (jacobian(20, 18, 32), "too large"),
        (sp.block_diag([generator(14, 13), generator(9, 8) + 1e-12 * sp.eye(72)]), "nearly"),
        (sp.diags([1e-9, 1.0], [0, 1], (200, 200)), "overflow"),
    ],
)
def test_other_factors_take_over(comm, A, reason):
    with pytest.raises(FactorFailed, match=reason):
        lu_of(A, comm, 1)
    result = partial_svd(A, smallest=3, **OPTIONS)
    assert form_of(result) != "lu" and faults(dense(A), result, smallest=3) == []


@pytest.mark.parametrize("side", ["U", "V"])
def test_a_vector_that_is_not_null_is_noticed(comm, monkeypatch, side):
    def spoiled(*arguments):
        factor = singular.deflated(*arguments)
        getattr(factor, side)[0] += 1e-10
        return factor

    monkeypatch.setattr(libraries, "deflated", spoiled)
    with pytest.raises(FactorFailed, match="inaccurate"):
        lu_of(generator(14, 13), comm, comm.size)
