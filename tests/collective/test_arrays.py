"""Dense arrays, read where they lie: every layout and type, against dense LAPACK."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from studies.models import cells, opaque, table
from studies.random_tables import random_case

from cjfeast_mpi import InputError, LocalRows, kernel, partial_eigh, partial_svd, svd_interval
from cjfeast_mpi.maps.peaks import PowerFilter
from cjfeast_mpi.operators.table import Table
from cjfeast_mpi.threads import team_of


def standardised(A, center=False, scale=False):
    B = np.asarray(A.toarray() if sp.issparse(A) else A)
    B = B.astype(np.clongdouble if B.dtype.kind == "c" else np.longdouble)
    divisors = B.std(0) if scale is True else 1.0 if scale is False else scale
    B = (B - (B.mean(0) if center is True else center)) / np.where(divisors, divisors, 1)
    return B.astype(complex if B.dtype.kind == "c" else float)


def assert_top(B, result, count, tol=1e-12):
    """The triplets are right, and the residuals that the result states are the true ones."""
    (U, s, Vh), exact = result.to_numpy(), np.linalg.svd(B, compute_uv=False)
    V, norm = Vh.conj().T, exact[0] or 1.0
    assert result.converged and result.report["tol"] == tol
    np.testing.assert_allclose(s, exact[:count], rtol=0, atol=2 * tol * norm)
    sides = B @ V - U * s, B.conj().T @ U - V * s
    residuals = np.hypot(*(np.linalg.norm(R / norm, axis=0) for R in sides))
    assert residuals.max() <= 1.01 * tol
    np.testing.assert_allclose(result.residuals, residuals, rtol=1e-3, atol=2e-14)
    for X in (U, V):
        assert abs(X.conj().T @ X - np.eye(count)).max() < 1e-12


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths())
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("stored, arithmetic", ["dd", "fd", "ff", "DD", "FF", "hd"])
@pytest.mark.parametrize(
    "shape, skipped", [((2311, 61), 0), ((30, 2131), 0), ((5, 1), 0), ((1, 3), 0), ((8303, 7), 1)]
)
def test_one_pass_over_a_table(monkeypatch, path, order, stored, arithmetic, shape, skipped):
    """After a skipped row, all the long columns begin equally far from an aligned address."""
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    rng, (m, n) = np.random.default_rng(0), shape

    def normal(*size):
        return rng.normal(size=size) + (1j * rng.normal(size=size) if stored in "DF" else 0)

    A = np.array(9 * normal(m + skipped, n), stored, order=order)[skipped:]
    left, right = rng.uniform(1, 2, m), rng.uniform(1, 2, n)
    mean, of_rows = normal(2, n), normal(2, m)
    cases = [
        (Table(A), A),
        (Table(A, False, mean[0]), A - mean[0]),
        (Table(A, False, *mean, left, right), left[:, None] * (A - mean.sum(0)) * right),
        (Table(A, True, *of_rows, left), (left * (A.T - of_rows.sum(0))).conj().T),
    ]
    for (own, B), width, threads in zip(
        cases * 2, (1, 2, 3, 4, 7, 8, 19, 6), "11121221", strict=True
    ):
        V, U, image = normal(n, width), normal(m, width), np.empty((m, width), own.dtype, "F")
        dtype, B = np.dtype(arithmetic), B.astype(own.dtype)
        with team_of(int(threads)):
            found = [own.multiply(V, image, True, dtype), image, np.tril(own.gram(dtype))]
            found.append(own.multiply(None, np.asfortranarray(U), True, dtype))
        exact = [B.conj().T @ B @ V, B @ V, np.tril(B.conj().T @ B), B.conj().T @ U]
        for ours, theirs in zip(found, exact, strict=True):
            assert abs(ours - theirs).max() <= 200 * np.finfo(dtype).eps * abs(theirs).max()


def read_only(A):
    A.flags.writeable = False
    return A


def unaligned(A):
    shifted = np.empty(A.nbytes + 1, np.uint8)[1:].view(A.dtype).reshape(A.shape)
    shifted[:] = A
    return shifted


FORMS = {
    "rows": read_only,
    "columns": np.asfortranarray,
    "single": lambda A: A.astype("f"),
    "single columns": lambda A: np.asfortranarray(A, "f"),
    "half": lambda A: A.astype("e"),
    "every other row": lambda A: np.repeat(A, 2, 0)[::2],
    "every other column": lambda A: np.repeat(A, 2, 1)[:, ::2],
    "reversed": lambda A: A[::-1],
    "unaligned": unaligned,
    "big-endian": lambda A: A.astype(">f4"),
    "integers": lambda A: (9 * A).astype(np.int16),
    "booleans": lambda A: A > 1,
    "complex": lambda A: A + 1j * A[::-1],
    "complex single": lambda A: np.asfortranarray(A + 1j * A[::-1], "F"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["lanczos", "gram"])
@pytest.mark.parametrize("shape", [(900, 130), (110, 700)])
def test_every_form_of_array(form, method, shape):
    A = FORMS[form](table(*shape))
    before, options = A.copy(), {"method": "lanczos"} if method == "lanczos" else {}
    for standard in ({}, {"center": True}, {"center": True, "scale": True}, {"scale": True}):
        result = partial_svd(A, largest=6, **standard, **options)
        assert result.report["method"] == method and result.report["passes"]
        assert_top(B := standardised(A, **standard), result, 6)
        if standard:
            shares = (result.s / np.linalg.norm(B)) ** 2
            np.testing.assert_allclose(result.variance_share, shares, rtol=1e-12)
    np.testing.assert_array_equal(A, before)


@pytest.mark.parametrize("shape", [(500, 90), (80, 400)])
@pytest.mark.parametrize("kind", [float, np.float32, np.int8, complex])
def test_each_rank_passes_its_own_rows(comm, shape, kind):
    A = (5 * table(*shape)).astype(kind)
    bounds = (
        [0, 0, *np.linspace(0, len(A), comm.size).astype(int)[1:]] if comm.size > 1 else [0, None]
    )
    own = LocalRows(A[bounds[comm.rank] : bounds[comm.rank + 1]])  # rank 0 has none
    for options in ({}, {"method": "lanczos"}):
        result = partial_svd(own, largest=4, center=True, scale=True, **options)
        assert_top(standardised(A, True, True), result, 4)


@pytest.mark.parametrize("shape", [(3000, 80), (70, 2000)])
@pytest.mark.parametrize("options", [{}, {"method": "lanczos"}])
def test_large_means_and_extreme_sizes_cost_no_accuracy(shape, options):
    A = np.round(64 * table(*shape))  # so that the shifts below are exact
    A[0] += 3000 * np.arange(shape[1]) % 7
    B = standardised(A, center=True)
    for shift, factor in ((2.0**45, 1.0), (0.0, 2.0**-800), (2.0**30, 2.0**900)):
        result = partial_svd((A + shift) * factor, largest=3, center=True, **options)
        result.s /= factor
        assert_top(B, result, 3)
        np.testing.assert_allclose(result.mean / factor, A.mean(0) + shift, rtol=1e-15, atol=1e-11)


@pytest.mark.parametrize("shape", [(900, 320), (310, 900)])
@pytest.mark.parametrize("dtype, tol", [("d", 1e-14), ("f", 1e-5)])
@pytest.mark.parametrize("shift, scale", [(0, False), (0, True), (2**12, False), (2**12, True)])
def test_only_a_modest_mean_is_taken_off_the_products(monkeypatch, shape, dtype, tol, shift, scale):
    switches, switch = [], Table.centred_by_rank_one
    monkeypatch.setattr(Table, "centred_by_rank_one", lambda T: switches.append(T) or switch(T))
    A = (table(*shape) + shift).astype(dtype)
    result = partial_svd(A, largest=4, center=True, scale=scale, tol=tol, method="lanczos")
    assert_top(standardised(A, True, scale), result, 4, tol)
    assert len(switches) == (not shift and kernel.tables.reads(A))


@pytest.mark.parametrize("shape", [(4000, 300), (300, 4000)])
@pytest.mark.parametrize("form", ["rows", "columns", "big-endian", "complex"])
@pytest.mark.parametrize("center", [False, True])
def test_the_first_entry_that_is_not_finite_is_named(shape, form, center):
    for bad, (row, column) in ((np.nan, (0, 0)), (np.inf, (1, 299)), (-np.inf, (298, 290))):
        A = table(*shape)
        A[row, column] = A[299, 3] = A[row, -1] = bad
        with np.errstate(invalid="ignore"):
            A = FORMS[form](A) if form != "complex" else A.astype(complex)
        with pytest.raises(InputError, match=f"NaN or Inf, first at row {row}, column {column} "):
            partial_svd(A, largest=2, center=center)


def with_values(values, rows, seed=0):
    rng, size = np.random.default_rng(seed), len(values)
    U, V = (np.linalg.qr(rng.normal(size=(length, size)))[0] for length in (rows, size))
    return U * values @ V.T


@pytest.mark.parametrize(
    "values",
    [
        np.geomspace(1, 1e-60, 60),
        np.r_[1e7, np.linspace(2, 1, 59)],
        np.r_[3.0, 2.0, np.zeros(58)],
        np.r_[1.0, 1e-9 * (1 + 0.1 * np.arange(59))],
    ],
    ids=["decaying", "dominant", "rank two", "drowned"],
)
def test_the_solve_goes_on_where_the_gram_matrix_falls_short(values):
    A = with_values(values, 4000)
    result = partial_svd(A, largest=10)
    # The report names the last method, which may be that for the rest beside the far values.
    assert result.report["method"] == "lanczos" or result.report["iterations"]
    assert_top(A, result, 10)
    assert partial_svd(A, largest=1).report["method"] == "gram"


def test_the_gram_matrix_answers_every_kind_of_question():
    values = np.r_[9.0, 8.0, 8.0, 8.0, np.linspace(7, 1, 56)]
    A = with_values(values, 1000)
    questions = [
        ({"largest": 3}, values[:3]),
        ({"largest": 60}, values),
        ({"energy": 0.9 * 273 / (values**2).sum()}, values[:4]),
        ({"above": 0.85}, values[:4]),
        ({"smallest": 2}, values[-2:]),
        ({"nearest": 1, "target": 7.1}, [7.0]),
        ({"below": 0.01}, []),
    ]
    for question, expected in questions:
        result = partial_svd(A, **question)
        assert result.report["method"] == "gram" and result.converged
        assert result.tied == (question == {"largest": 3})
        np.testing.assert_allclose(result.s, expected, rtol=1e-13)
    np.testing.assert_allclose(svd_interval(A, 7.5, 8.5).s, [8.0] * 3, rtol=1e-13)
    values[-3:] = 1e-9, 1e-11, 0.0
    result = partial_svd(with_values(values, 1000), smallest=2)
    np.testing.assert_allclose(result.s, values[-2:], atol=1e-14)


@pytest.fixture
def single_products(monkeypatch):
    calls, original = [], PowerFilter.apply

    def apply(*arguments, is_single=False):
        calls.extend([1] * is_single)
        return original(*arguments, is_single=is_single)

    monkeypatch.setattr(PowerFilter, "apply", apply)
    return calls


SINGLES = {
    "tall": lambda: table(3000, 500, dtype="f"),
    "wide": lambda: table(400, 2500, dtype="f"),
    "large means": lambda: table(400, 2500, dtype="f") + np.float32(3000),
    "noise": lambda: np.random.default_rng(0).normal(size=(1500, 600)).astype("f"),
    "copies": lambda: with_values(np.r_[[2.0] * 9, np.linspace(1, 0, 391)], 900).astype("f"),
    "dominant": lambda: with_values(np.r_[3e3, np.geomspace(1, 0.01, 399)], 900).astype("f"),
    "sparse": lambda: cells(3000, 600, 90, dtype="f"),
    "wide sparse": lambda: cells(500, 3000, 200, dtype="f"),
}


@pytest.mark.parametrize("name", SINGLES)
@pytest.mark.parametrize("center", [False, True])
def test_single_precision_is_used_only_where_the_tolerance_allows(name, center, single_products):
    A = SINGLES[name]()
    B = standardised(A, center)
    assert_top(B, partial_svd(A, largest=12, center=center, method="lanczos"), 12)
    assert not single_products
    for options in ({"method": "lanczos"}, {}):
        assert_top(B, partial_svd(A, largest=12, center=center, tol=1e-5, **options), 12, 1e-5)
    assert single_products or (sp.issparse(A) and kernel.path() == kernel.SCIPY)


@pytest.mark.one_rank
@pytest.mark.parametrize("path", kernel.available_paths()[1:])
@pytest.mark.parametrize("columns", [40, 30_000])
def test_sparse_product_in_single_precision(monkeypatch, path, columns):
    monkeypatch.setenv("CJFEAST_KERNEL", path)
    rng = np.random.default_rng(0)
    A = cells(2000, columns, 30, dtype="f")
    left, csr = rng.normal(size=2000), kernel.csr(A)
    for width, rows in zip((1, 2, 4, 8, 16), [None, np.arange(3, 1500, 2)] * 3, strict=False):
        source, shift = rng.normal(size=(columns, width)), rng.normal(size=width)
        target, centring = np.ones_like(source), kernel.Centring(left, shift, np.zeros(width))
        csr.multiply(rows, kernel.SINGLE_NORMAL, source, target, None, centring)
        chosen = slice(None) if rows is None else rows
        image = A[chosen] @ source - left[chosen, None] * shift
        for ours, exact in (
            (target - 1, A[chosen].T @ image),
            (centring.sums, left[chosen] @ image),
        ):
            assert 0 < abs(ours - exact).max() < 1e-5 * abs(exact).max()


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["rows", "single columns", "every other column", "integers"])
@pytest.mark.parametrize("shape", [(12_000, 1000), (60_000, 200), (800, 15_000)])
def test_an_array_is_not_copied(form, shape):
    rng = np.random.default_rng(0)
    A = rng.random(shape, "f") + rng.random((shape[0], 1)) * rng.random(shape[1])
    A = FORMS[form](A)
    partial_svd(A[:50, :50], largest=1)
    result, peak = peak_of(lambda: partial_svd(A, largest=1, center=True, scale=True))
    assert result.converged and peak < 0.7 * A.size  # a tenth of a copy in doubles


@pytest.mark.one_rank
@pytest.mark.skipif(kernel.path() == kernel.SCIPY, reason="SciPy's products need doubles")
@pytest.mark.parametrize("tol", [1e-12, 1e-5])
def test_sparse_singles_are_not_copied(tol):
    A = cells(6000, 1500, 500, dtype="f")
    partial_svd(A[:300], largest=1, center=True)
    result, peak = peak_of(lambda: partial_svd(A, largest=2, center=True, tol=tol))
    assert result.converged and peak < A.data.nbytes / 2


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("shape", "most_passes"), [((30_000, 100), 3), ((900, 1200), 15)])
def test_a_file_beyond_the_memory_takes_few_passes(
    folder, on_root, comm, order, shape, most_passes
):
    A = np.array(table(*shape), order=order)
    on_root(lambda: np.save(folder / "A.npy", A))
    mapped = np.load(folder / "A.npy", mmap_mode="r")
    result = partial_svd(mapped, largest=4, center=True, memory=A.nbytes / 2.5)
    assert result.report["passes"] <= most_passes
    assert_top(standardised(A, True), result, 4)


@pytest.mark.one_rank
def test_changes_to_a_private_mapping_are_kept(tmp_path):
    np.save(tmp_path / "A.npy", A := table(20_000, 50))
    mapped = np.load(tmp_path / "A.npy", mmap_mode="c")
    mapped[:, 3] = A[:, 3] = 7.0
    assert_top(A, partial_svd(mapped, largest=2, memory="12M"), 2)
    np.testing.assert_array_equal(mapped, A)


@pytest.mark.parametrize("layout", [{}, {"compression": "gzip"}, {"dtype": ">f4"}])
@pytest.mark.parametrize("shape", [(9000, 70), (60, 9000)])
def test_an_hdf5_dataset_is_read_in_pieces(folder, on_root, layout, shape):
    h5py, A = pytest.importorskip("h5py"), table(*shape, dtype="f")

    def write():
        with h5py.File(folder / "A.h5", "w", userblock_size=512) as file:
            file.create_dataset("A", data=A, **layout)

    on_root(write)
    with h5py.File(folder / "A.h5") as file:
        for options in ({"memory": "6M"}, {"memory": "6M", "method": "lanczos"}, {}):
            assert_top(
                standardised(A, True), partial_svd(file["A"], largest=3, center=True, **options), 3
            )


def as_kind(A, kind):
    return {"array": A, "sparse": sp.csr_matrix(A), "operator": opaque(A)}[kind]


@pytest.mark.parametrize("kind", ["array", "sparse", "operator"])
@pytest.mark.parametrize("shape", [(400, 60), (50, 300)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_given_means_and_scales(kind, shape, is_complex):
    rng = np.random.default_rng(0)
    A, means = table(*shape) * (1 + 1j * is_complex or 1), rng.normal(size=shape[1])
    A, means = (A, means + 1j) if is_complex else (A.real, means)
    divisors, weights = rng.uniform(1, 3, shape[1]), rng.uniform(1, 3, shape[0])
    for scale in (False, True, divisors):
        result = partial_svd(as_kind(A, kind), largest=3, center=means, scale=scale)
        assert_top(B := standardised(A, means, scale), result, 3)
        np.testing.assert_array_equal(result.mean, means)
        np.testing.assert_allclose(result.variance_share, (result.s / np.linalg.norm(B)) ** 2)
    result = partial_svd(as_kind(A, kind), largest=3, center=means[None], row_weights=weights)
    exact = np.linalg.svd(np.sqrt(weights)[:, None] * (A - means), compute_uv=False)
    np.testing.assert_allclose(result.s, exact[:3], rtol=1e-11)


@pytest.mark.parametrize(
    ("center", "message"),
    [
        (np.ones(5), "center must be True, False or 6 real numbers"),
        (np.ones(6, complex), "6 real numbers"),
        ("yes", "center must be True, False"),
        (np.full(6, np.nan), "center holds NaN"),
    ],
)
def test_bad_means_are_refused(center, message):
    with pytest.raises(InputError, match=message):
        partial_svd(table(20, 6), largest=1, center=center)


def assert_signed(X):
    for x in X.T:
        first = x[abs(x) >= (1 - 1e-6) * abs(x).max()][0]
        assert first.real > 0 and first.imag == 0


@pytest.mark.every_rank_count
@pytest.mark.parametrize("shape", [(300, 120), (120, 300)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_vectors_do_not_depend_on_the_route(shape, is_complex):
    A = table(*shape) + (1j * table(*shape, seed=1) if is_complex else 0)
    U, s, Vh = partial_svd(A, largest=3, method="dense").to_numpy()
    assert_signed(Vh.conj().T)
    ends, order = (0.999 * s[2], 1.001 * s[0]), np.random.default_rng(0).permutation(len(A))
    results = [
        partial_svd(A, largest=9),
        partial_svd(A, largest=5, method="lanczos", seed=3),
        partial_svd(as_kind(A, "operator"), largest=3, method="lanczos"),
        svd_interval(sp.csr_matrix(A), *ends, method="lanczos", factor="yes"),
        svd_interval(sp.csr_matrix(A), *ends, method="augmented"),
        partial_svd(A[order], largest=4),
    ]
    for result, rows in zip(results, [slice(None)] * 5 + [order], strict=True):
        left, _, right = result.to_numpy()
        np.testing.assert_allclose(right[:3], Vh, atol=1e-8)
        np.testing.assert_allclose(left[:, :3], U[rows], atol=1e-8)
    weights = np.linspace(1, 50, shape[1])
    assert_signed(partial_svd(A, largest=3, column_weights=weights).to_numpy()[2].conj().T)
    assert_signed(partial_eigh(A.conj().T @ A, weights, highest=3).to_numpy()[1])


@pytest.mark.every_rank_count
def test_the_first_of_equal_entries_sets_the_sign():
    """The vectors of a symmetric model have their greatest magnitude twice, with either sign."""
    K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(200, 200))
    exact = np.sin(np.outer(np.arange(1, 201), [2, 1]) * np.pi / 201) * np.sqrt(2 / 201)
    for seed in range(3):
        Vh = partial_svd(K, smallest=2, seed=seed, method="lanczos").to_numpy()[2]
        np.testing.assert_allclose(Vh.T, exact, atol=1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_random_tables(seed):
    case = random_case(seed, largest=900)
    result = case.solve()
    assert result.converged and case.faults(result) == []


def test_an_array_that_is_sparse_or_hermitian_can_still_be_factorised():
    K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(900, 900)).toarray()
    for A in (K[1:], K + 1e-9):
        result = partial_svd(A, smallest=2)
        assert "passes" not in result.report
        np.testing.assert_allclose(result.s, np.linalg.svd(A, compute_uv=False)[-2:], atol=1e-12)


@pytest.mark.parametrize("has_duplicates", [False, True])
def test_sparse_singles_in_any_order(comm, has_duplicates):
    """Only the last row has duplicates, and their sum needs double precision."""
    A = cells(300, 80, 40, dtype="f")[:, np.random.default_rng(0).permutation(80)]
    if has_duplicates:
        A.indices[-1], A.data[-1] = A.indices[-2], 1e-8
    B = sp.csr_matrix((A.data.astype(float), A.indices, A.indptr), A.shape).toarray()
    own = A[300 * comm.rank // comm.size : 300 * (comm.rank + 1) // comm.size]
    for form in (A, A.tocoo(), LocalRows(own)):
        assert_top(B, partial_svd(form, largest=3, method="lanczos"), 3)


@pytest.mark.parametrize("shape", [(2500, 70), (60, 2500)])
@pytest.mark.parametrize("form", ["single columns", "integers", "complex"])
def test_weights_are_applied_as_an_array_is_read(shape, form):
    A, rng = FORMS[form](table(*shape)), np.random.default_rng(0)
    R, C = (10 ** rng.uniform(-2, 2, size) for size in shape)
    B = A - np.average(A, 0, R)
    B /= np.sqrt(np.average(abs(B) ** 2, 0, R))
    exact = np.linalg.svd(np.sqrt(R)[:, None] * B * np.sqrt(C), compute_uv=False)
    options = {"center": True, "scale": True, "row_weights": R, "column_weights": C}
    for method in ("auto", "lanczos"):
        result = partial_svd(A, largest=3, method=method, **options)
        np.testing.assert_allclose(result.s, exact[:3], rtol=1e-11)
        np.testing.assert_allclose(result.variance_share, exact[:3] ** 2 / (exact**2).sum())
