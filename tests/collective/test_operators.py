"""The compiled kernel against PETSc's products, and both against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.sparse.linalg import aslinearoperator
from studies.models import laplacian
from support import HAS_PETSC, NO_OTHER_RANK, random_sparse, whole
from threadpoolctl import threadpool_info, threadpool_limits

from cjfeast_mpi import kernel, svd_interval, threads
from cjfeast_mpi.kernel import banded, compiled
from cjfeast_mpi.krylov.gram_schmidt import InnerProduct, orthonormalise
from cjfeast_mpi.linalg import blocks
from cjfeast_mpi.maps.augmented import AugmentedMap
from cjfeast_mpi.maps.cross import CrossMap
from cjfeast_mpi.maps.filters import Filter
from cjfeast_mpi.maps.series import Moments, apply_series
from cjfeast_mpi.operators.base import stack
from cjfeast_mpi.operators.products import ProductOperator, ScipyProducts
from cjfeast_mpi.operators.stored import StoredOperator
from cjfeast_mpi.parallel.layout import Layout
from cjfeast_mpi.parallel.rows import RowMatrix
from cjfeast_mpi.placement.inputs import as_source
from cjfeast_mpi.placement.placement import place, place_standardised
from cjfeast_mpi.recurrences import schedule
from cjfeast_mpi.recurrences.panels import ExplicitRecurrence, OnePassRecurrence

# What release 0.1.0 computes, real and complex; checkpoints depend on these bits.
RELEASED_CHECKSUMS = [3286463517881750721, 16716061248026522262]


def peer_products(A, rows):
    """PETSc's where it is installed, else SciPy's."""
    if not HAS_PETSC:
        return ScipyProducts(aslinearoperator(A), rows.comm)
    from cjfeast_mpi.petsc import mats, products

    mat = mats.sparse_mat(rows)
    kind = products.ComplexMatProducts if isinstance(mat, mats.ComplexMat) else products.MatProducts
    return kind(mat, rows.comm)


def gathered(comm, block):
    return np.vstack(comm.allgather(block))


def filtered(operator, phi, block):
    series = [phi.steps] * len(operator.panels(block.shape[1]))
    return apply_series(operator, phi.map, series, block)


def matrix_of(kind, is_complex):
    if kind == "long rows":
        return random_sparse(130, 70, is_complex, per_row=40)
    A = random_sparse(70, 130, is_complex, per_row=2)
    if kind == "integer":
        A.data = np.round(3 * A.data)
    if kind == "dense row":
        A = sp.vstack([A, np.ones((1, 130)) / 4], format="csr")
    return A


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["plain", "integer", "dense row", "long rows"])
def test_kernel_agrees_with_petsc_and_with_dense(comm, monkeypatch, path, is_complex, kind):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = matrix_of(kind, is_complex)
    rows = as_source(A, comm)
    compiled, generic = StoredOperator(rows), ProductOperator(peer_products(A, rows))
    expected = OnePassRecurrence if kind == "dense row" else ExplicitRecurrence
    assert isinstance(CrossMap(1.0).recurrence(compiled), expected)

    _, s, Vh = np.linalg.svd(A.toarray())
    bound, s = 1.01 * s[0], np.pad(s, (0, len(Vh) - len(s)))
    for width, degree in ((1, 2), (2, 5), (4, 7), (5, 9), (19, 10), (8, 11)):
        V, U = compiled.random_right(width, 1), compiled.random_left(width, 2)
        Vs, Us = (block.astype(generic.dtype) for block in (V, U))
        phi = Filter(CrossMap(bound), 0.4, 1.1, degree)
        truth = Vh.conj().T * phi.gain(2 * np.arcsin(s / bound)) @ Vh @ gathered(comm, V)
        for operator, right, left in ((compiled, V, U), (generic, Vs, Us)):
            for ours, theirs in (
                (operator.apply(right), A @ gathered(comm, V)),
                (operator.adjoint(left), A.conj().T @ gathered(comm, U)),
                (operator.cross(right), A.conj().T @ (A @ gathered(comm, V))),
                (filtered(operator, phi, right), truth),
            ):
                np.testing.assert_allclose(gathered(comm, ours), theirs, atol=1e-11)
        phi = Filter(AugmentedMap(bound), 1.8, 2.1, degree)
        both = filtered(compiled, phi, stack(V, U)), filtered(generic, phi, stack(Vs, Us))
        np.testing.assert_allclose(*both, atol=1e-13)
    compiled.close()


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("is_complex", [False, True])
def test_random_vectors_and_checksums_are_the_same_on_every_path(monkeypatch, path, is_complex):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    numbers = np.array([0, 7, 2**40])
    block = kernel.random_block(numbers, 2, np.dtype(complex if is_complex else float), 5, 1)
    assert kernel.checksum(numbers, block[:, 1]) == RELEASED_CHECKSUMS[is_complex]


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("is_complex", [False, True])
def test_64_bit_indices(monkeypatch, path, is_complex):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = random_sparse(40, 30, is_complex)
    wide = A.copy()
    wide.indices = wide.indices.astype(np.int64)
    csr = kernel.csr(wide)
    V = kernel.random_block(np.arange(30), 4, A.dtype, 0)
    source, target = kernel.new_panel(30, 8), kernel.new_panel(30, 8)
    kernel.pack(V, source)
    csr.multiply(None, kernel.NORMAL, source, target)
    np.testing.assert_allclose(kernel.unpack(target, V.copy("F")), A.conj().T @ A @ V, atol=1e-12)


@pytest.mark.one_rank
@pytest.mark.parametrize("path", compiled.available_paths())
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
@pytest.mark.parametrize("empty", [slice(0), slice(0, 35), slice(90, 125), slice(-40, None)])
def test_a_banded_product_by_windows(monkeypatch, path, dtype, empty):
    """Empty rows leave runs without entries, and columns that no window would reach."""
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    monkeypatch.setattr(banded, "_FEWEST_COLUMNS", 0)
    monkeypatch.setattr(banded, "_WINDOW_ROWS", 40)
    rng, kept = np.random.default_rng(0), np.ones(410)
    kept[empty] = 0
    diagonals = rng.normal(size=(3, 400, 2)) @ [1, 1j * (dtype == "D")]
    band = sp.dia_array((diagonals if dtype == "D" else diagonals.real, [-3, 0, 2]), (410, 400))
    A = sp.csr_array(sp.diags(kept) @ band, dtype=dtype)
    A.eliminate_zeros()
    band, exact = banded.band_of(kernel.csr(A)), A.astype(np.result_type(dtype, float))
    assert banded.band_of(kernel.csr(A[rng.permutation(410)])) is None
    adjoint = exact.conj().T
    matrices = {kernel.FORWARD: exact, kernel.ADJOINT: adjoint, kernel.NORMAL: adjoint @ exact}
    for width, members in [(1, 1), (2, 2), (3, 1), (8, 3), (4, 20)]:
        monkeypatch.setattr(threads, "worth_using", lambda *_, members=members: members)
        for mode, matrix in matrices.items():
            V = kernel.random_block(np.arange(matrix.shape[1]), width, exact.dtype, 0)
            W = np.full((matrix.shape[0], width), np.nan, exact.dtype, "F")
            with threads.team_of(members):
                band.multiply(mode, V, W)
            np.testing.assert_allclose(W, matrix @ V, atol=1e-12)


@pytest.mark.parametrize("path", compiled.available_paths())
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
def test_products_that_prefetch_their_panels(comm, monkeypatch, path, dtype):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = sp.vstack([random_sparse(100, 90, per_row=count) for count in (1, 6, 31)], "csr")
    A = sp.csr_array(A * (1 + 2j if dtype == "D" else 1), dtype=dtype)
    operator = StoredOperator(as_source(A, comm, keeps_singles=True))
    operator.csr.scattered_entries, operator.csr.column_count = len(operator.csr.data), 10**6
    A = A.toarray().astype(operator.dtype)
    for width in (1, 2, 3, 4, 8):
        V = operator.random_right(width, 0)
        image = A @ gathered(comm, V)
        np.testing.assert_allclose(gathered(comm, U := operator.apply(V)), image, atol=1e-12)
        for found in (operator.adjoint(U), operator.cross(V)):
            np.testing.assert_allclose(gathered(comm, found), A.conj().T @ image, atol=1e-10)
    operator.close()


@pytest.mark.one_rank
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_products_of_a_large_banded_operator(comm, is_complex):
    band = np.random.default_rng(0).normal(size=(3, 12_000)) * (1 + 1j if is_complex else 1)
    A = sp.csr_array(sp.dia_array((band, [-2, 0, 1]), (12_001, 12_000)))
    operator = StoredOperator(RowMatrix(A, *(Layout.even(comm, size) for size in A.shape)))
    assert (operator.band is not None) == operator.csr.is_compiled
    V = operator.random_right(11, 0)
    np.testing.assert_allclose(U := operator.apply(V), A @ V, atol=1e-12)
    for image in (operator.adjoint(U), operator.cross(V)):
        np.testing.assert_allclose(image, A.conj().T @ U, atol=1e-12)
    assert operator.matvecs == 44


@pytest.mark.parametrize("shape", [(200, 200), (203, 200), (400, 200)])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("phase", [1, 1j])
def test_short_rows_or_columns_bound_the_smallest_values(comm, shape, side, phase):
    rng = np.random.default_rng(0)
    units = sp.diags(10.0 ** rng.uniform(-4, 0, shape[side]))
    A = phase * (random_sparse(*shape, per_row=4) + 9 * sp.eye(*shape))
    A = sp.csr_array(A @ units if side else units @ A)
    operator = StoredOperator(as_source(A, comm))
    bound, exact = operator.bound_on_smallest(5), np.linalg.svd(A.toarray(), compute_uv=False)[-5]
    operator.close()
    assert exact <= bound < (20 * exact if side or shape[0] < 400 else np.inf)


@pytest.mark.parametrize("shuffled", [False, True])
def test_cache_blocking_changes_nothing(comm, monkeypatch, shuffled):
    A = whole("gallery:gradient2d:270" if shuffled else "gallery:gradient2d:120")
    if shuffled:
        A = A[:, np.random.default_rng(0).permutation(A.shape[1])]
    images, phi = [], Filter(CrossMap(2.9), 0.4, 1.1, 23)
    for depth in (1, 5):
        monkeypatch.setattr(schedule, "best_depth", lambda *_, depth=depth: depth)
        operator = place(as_source(A, comm), partition=False).operator
        images.append(filtered(operator, phi, operator.random_right(8, 0)))
        if shuffled and comm.size == 1:
            stored = phi.map.recurrence(operator).matrix.tocoo()
            assert abs(stored.row - stored.col).max() < 2000
        operator.close()
    np.testing.assert_array_equal(*images)


def test_moments_match_the_spectrum(comm):
    values = np.linspace(0, 1, 50)
    operator = StoredOperator(as_source(sp.diags(values), comm))
    probes = operator.random_right(3, 0)
    moments, weights = Moments(operator, CrossMap(1.0), probes), gathered(comm, probes) ** 2
    moments.up_to(7)
    terms = np.cos(np.arange(22)[:, None] * np.arccos(2 * values**2 - 1))
    np.testing.assert_allclose(moments.up_to(21), terms @ weights / weights.sum(0), atol=1e-12)
    operator.close()


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize(
    "shape", [(5003, 21, 8), (7, 3, 5), (4001, 16, 1), (3002, 11, 3), (2500, 9, 14)]
)
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_narrow_block_products(comm, monkeypatch, path, shape, unit):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    rng, shape = np.random.default_rng(comm.rank), (shape[0] // (1 + 50 * comm.rank), *shape[1:])
    Q, W = (
        np.asfortranarray(unit ** rng.normal(size=(shape[0], b)) * rng.normal(size=(shape[0], b)))
        for b in shape[1:]
    )
    H = blocks.inner(comm, Q, W)
    np.testing.assert_allclose(H, comm.allreduce(Q.conj().T @ W), atol=1e-9)
    expected = W - Q @ H
    blocks.subtract(W, Q, H)
    np.testing.assert_allclose(W, expected, atol=1e-7)


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("shape", [(300, 120), (90, 200)])
def test_centring_inside_the_product(comm, monkeypatch, path, shape):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = abs(random_sparse(*shape))
    placement = place_standardised(as_source(A, comm), False, center=True, scale=False)
    operator = placement.operator
    for width in (1, 2, 3, 8, 19):
        V = operator.random_right(width, 0)
        np.testing.assert_allclose(
            operator.cross(V), operator.adjoint(operator.apply(V)), atol=1e-11
        )
    operator.close()


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
def test_a_breadth_first_order_restores_the_band(monkeypatch, path):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    parts = sp.block_diag([laplacian(60, 9), sp.csr_matrix((5, 5)), laplacian(7, 40)], "csr")
    shuffle = np.random.default_rng(0).permutation(825)
    graph = parts[shuffle][:, shuffle]
    with_ghosts, lopsided = sp.hstack([graph, sp.eye(825)], "csr"), sp.triu(graph, format="csr")
    for matrix in (lopsided, with_ghosts, graph):
        order = kernel.breadth_first(matrix)
        np.testing.assert_array_equal(np.sort(order), np.arange(825))
        i, j = graph[order][:, order].nonzero()
        assert matrix is lopsided or abs(i - j).max() <= 18  # two levels of the wider grid


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("kind", ["plain", "integer", "dense row", "long rows"])
def test_stored_cross_matrix(monkeypatch, path, kind):
    """Among integers some sums cancel, and those are not stored."""
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    A = matrix_of(kind, False)
    product, expected = kernel.cross_matrix(A), A.toarray().T @ A.toarray()
    np.testing.assert_allclose(product.toarray(), expected, atol=1e-12)
    assert product.nnz == np.count_nonzero(expected)


@pytest.mark.one_rank
@pytest.mark.parametrize("dtype", ["f", "d", "D"])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_the_adjoint_of_long_rows(dtype, is_sorted):
    A = sp.vstack([random_sparse(30, 3072, per_row=90), sp.csr_array((9, 3072))], "csr")
    A = sp.csr_array(A * (1 + 2j if dtype == "D" else 1), dtype=dtype)[:, ::-1]
    A = A.sorted_indices() if is_sorted else A
    found = kernel.adjoint(A)
    assert A.has_sorted_indices == is_sorted and found.has_sorted_indices and found.dtype == dtype
    np.testing.assert_array_equal(found.toarray(), A.toarray().conj().T)


def test_rows_are_split_by_nonzeros(comm):
    heavy, light = random_sparse(1000, 2000, per_row=30), random_sparse(9000, 2000, per_row=1)
    operator = place(as_source(sp.vstack([heavy, light]), comm)).operator
    entries = comm.allgather(operator.local.nnz)
    assert max(entries) < 1.15 * min(entries)


def test_partitioning_shrinks_the_halo_of_a_scattered_pattern(comm):
    if comm.size == 1:
        pytest.skip(NO_OTHER_RANK)
    from cjfeast_mpi.petsc.partition import partitioner

    if not partitioner():
        pytest.skip("this PETSc has no graph partitioner")
    A = whole("gallery:gradient2d:180")
    source = as_source(A[:, np.random.default_rng(0).permutation(A.shape[1])], comm)
    halos = [place(source, partition).operator.halo_rows for partition in (False, True)]
    assert halos[1] < halos[0] / 10


def test_blas_runs_on_one_thread_during_a_solve_only():
    def threads():
        pools = (pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled")
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    seen = set()
    with threadpool_limits(2, "blas"):
        A = whole("gallery:gradient1d:100")
        svd_interval(A, 0.5, 0.9, method="lanczos", monitor=lambda _: seen.update(threads()))
        assert (seen, threads()) == ({1}, {2})


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("dtype", [float, complex])
def test_start_blocks_are_independent_and_normal(monkeypatch, path, dtype):
    numbers = np.arange(40_000)
    expected = kernel.gaussian_block(numbers, 3, np.dtype(dtype), 7)
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    block = kernel.gaussian_block(numbers[::-1], 3, np.dtype(dtype), 7)[::-1]
    np.testing.assert_allclose(block, expected, rtol=0, atol=1e-10)
    parts = np.ascontiguousarray(block).view(float)
    assert min(stats.kstest(part, "norm").pvalue for part in parts.T) > 1e-3
    neighbours = np.hstack([parts[1:], parts[:-1]])
    for sample in (neighbours, neighbours**2):
        assert abs(np.corrcoef(sample.T) - np.eye(sample.shape[1])).max() < 0.025


@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("width", [1, 2, 3, 4, 8, 16])
@pytest.mark.parametrize("condition", [1, 1e3, 1e12])
def test_gram_schmidt_on_every_path(comm, monkeypatch, path, width, condition):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    rng, own = np.random.default_rng(width), slice(comm.rank, None, comm.size)
    whole = np.linalg.qr(rng.normal(size=(1501, 21 + width)))[0]
    triangle = np.triu(np.ones((width, width))) * np.geomspace(1, 1 / condition, width)[:, None]
    rest = whole[:, 21:] @ triangle
    W = np.asfortranarray((rest + whole[:, :21] @ rng.normal(size=(21, width)))[own])
    V = np.asfortranarray(whole[own, :21])
    R = orthonormalise(InnerProduct(comm, 1501, None), [V[:, :4], V[:, 4:4], V[:, 4:]], W)
    both = blocks.join(V, W)
    assert abs(blocks.inner(comm, both, both) - np.eye(21 + width)).max() < 1e-14
    assert abs(W @ R - rest[own]).max() < 1e-14
