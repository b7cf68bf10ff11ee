"""The Lanczos core alone, on diagonal operators, where the truth is the diagonal."""

import numpy as np
import pytest

from cjfeast_mpi import kernel
from cjfeast_mpi.kernel import compiled
from cjfeast_mpi.krylov import certificate, orthogonality, search, space
from cjfeast_mpi.krylov.certificate import Verdict
from cjfeast_mpi.krylov.gram_schmidt import InnerProduct
from cjfeast_mpi.krylov.search import Cut, Search
from cjfeast_mpi.linalg.small import small_eigh
from cjfeast_mpi.parallel.layout import Layout

SIZE = 3000
DECAYING = np.arange(1.0, SIZE + 1) ** -0.5


class Above:
    """The rule that wants every eigenvalue above a threshold."""

    def __init__(self, threshold, tol, chance):
        self.threshold, self.tol, self.chance = threshold, tol, chance

    def cut(self, values, bulk):
        wanted = int((values >= self.threshold).sum())
        return Cut(self.threshold, wanted, np.full(len(values), self.tol), values)

    def check(self, images):
        assert np.isfinite(images).all()

    def needs_round(self):
        return True

    def goes_on(self, test):
        return True

    def test_cost(self, size):
        return 0.0


def searched(comm, values, threshold, width=4, capacity=200, dtype=float, mass=None, **more):
    """The state, the ending and the whole locked vectors. `spoil` changes the first start."""
    rows, rng = Layout.even(comm, len(values)), np.random.default_rng(more.get("seed", 0))
    own, spoilers = slice(rows.start, rows.stop), [more.get("spoil")]

    def gaussian(count):
        block = rng.normal(size=(len(values), count, 2)) @ [1, 1j * (dtype is complex)]
        if spoilers and (spoil := spoilers.pop()):
            spoil(block)
        block = block if mass is None else block / np.sqrt(mass)[:, None]
        return np.asfortranarray((block if dtype is complex else block.real)[own], dtype)

    weight = None if mass is None else lambda block: np.asfortranarray(mass[own, None] * block)
    product = InnerProduct(comm, len(values), gaussian, weight)
    diagonal = values[own, None].astype(np.finfo(dtype).dtype)
    state = Search(np.empty((rows.local_size, 0), dtype, order="F"), np.empty(0), width, capacity)
    rule = Above(threshold, more.get("tol", 1e-12), more.get("chance", 1e-10))
    ending = search.search(state, lambda block: np.asfortranarray(diagonal * block), product, rule)
    return state, ending, np.vstack(comm.allgather(search.finds(state)[0]))


def assert_spans_the_top(values, threshold, X, tol=1e-11, mass=None):
    weighted = X if mass is None else mass[:, None] * X
    np.testing.assert_allclose(X.conj().T @ weighted, np.eye(X.shape[1]), atol=tol)
    found = np.einsum("ij,i,ij->j", X.conj(), values, weighted).real
    np.testing.assert_allclose(np.sort(found), np.sort(values[values >= threshold]), atol=tol)
    assert abs(values[:, None] * X - X * found).max(initial=0) < tol


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("capacity", [50, 400])
def test_a_basis_whose_columns_are_padded(comm, dtype, capacity):
    values = np.arange(1.0, 12 * space._COLLIDING + 1) ** -0.5  # on 1, 2 and 3 ranks alike
    assert_spans_the_top(values, 0.3, searched(comm, values, 0.3, 4, capacity, dtype)[2])


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 8, 20])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("capacity", [50, 400])
def test_any_width_with_and_without_restarts(comm, width, dtype, capacity):
    _, ending, X = searched(comm, DECAYING, 0.3, width, capacity, dtype)
    assert ending.chance <= 1e-10
    assert_spans_the_top(DECAYING, 0.3, X)


@pytest.mark.parametrize("capacity", [40, 400])
def test_one_round_shows_simple_and_double_values_complete(comm, capacity):
    values = DECAYING.copy()
    values[4] = values[3]
    state, ending, X = searched(comm, values, 0.3, capacity=capacity)
    assert state.rounds == 1 and 0 < ending.chance <= 1e-10
    assert_spans_the_top(values, 0.3, X)


def test_a_round_that_is_about_to_end_does_not_restart(comm, monkeypatch):
    restarts, restart = [], search.restart
    monkeypatch.setattr(search, "restart", lambda *a: restarts.append(restart(*a)))
    needed = 4 * searched(comm, DECAYING, 0.198, capacity=400)[0].steps
    for capacity, has_to in ((needed - 8, False), (needed - 40, True)):
        _, ending, X = searched(comm, DECAYING, 0.198, capacity=capacity)
        assert bool(restarts) == has_to and ending.chance <= 1e-10
        assert_spans_the_top(DECAYING, 0.198, X)


@pytest.mark.parametrize("wanted", [40, 80, 120])
def test_dear_tests_are_few_and_the_last_comes_on_time(comm, monkeypatch, wanted):
    """Like a filter's gains: once the basis holds the peak, the residuals fall suddenly."""
    values = np.append(np.linspace(0.3, 1, wanted), np.linspace(0, 0.01, SIZE))
    monkeypatch.setattr(search, "_steps_to_wait", lambda *_: 1)
    earliest = searched(comm, values, 0.2, capacity=400)[0].steps
    monkeypatch.undo()
    tests, tested = [], search.tested
    monkeypatch.setattr(search, "tested", lambda *a: tests.append(0) or tested(*a))
    monkeypatch.setattr(Above, "test_cost", lambda *_: 4.0)
    state, _, X = searched(comm, values, 0.2, capacity=400)
    assert state.steps <= earliest + 2 and len(tests) <= 4
    assert_spans_the_top(values, 0.2, X)


@pytest.mark.parametrize("copies", [4, 9, 50])
@pytest.mark.parametrize("spread", [0, 1e-14, 1e-10, 1e-6])
def test_any_multiplicity(comm, copies, spread):
    values = np.concatenate([0.45 + spread * np.linspace(0, 1, copies), DECAYING])
    _, ending, X = searched(comm, values, 0.3)
    assert ending.chance <= 1e-10
    assert_spans_the_top(values, 0.3, X)


@pytest.mark.parametrize("most_unseen", [64, 1])
def test_a_later_round_looks_only_where_a_value_filled_the_block(comm, monkeypatch, most_unseen):
    """Unless it finds so many more that the first round's share of the chance was too large."""
    monkeypatch.setattr(search, "MOST_UNSEEN", most_unseen)
    values = np.concatenate([np.ones(31), [0.11], np.linspace(0, 0.1, SIZE)])
    state, ending, X = searched(comm, values, 0.105)
    assert state.rounds > 1 and 0 < ending.chance <= 1e-10
    assert (state.steps < 15) == (most_unseen == 64)
    assert_spans_the_top(values, 0.105, X)


@pytest.mark.one_rank
@pytest.mark.parametrize("width", [1, 2, 4, 7])
@pytest.mark.parametrize("locked", [0, 3])
def test_the_kernels_step_is_the_one_in_python(comm, monkeypatch, width, locked):
    if not kernel.path().startswith("avx"):
        pytest.skip("only the vectorised kernel takes whole steps")
    start = np.asfortranarray(np.random.default_rng(0).normal(size=(SIZE, width)))
    product = InnerProduct(comm, SIZE, lambda count: start.copy(order="F"))
    known, step, errors = np.eye(SIZE, locked, order="F"), compiled.lanczos_step, []

    def grown():
        basis = space.begin(product, known, width)
        for count in range(12):
            space.expand(basis, DECAYING[:, None] * basis.next_block, product, known, 200)
            if count == 7:
                space.restart(basis, product, space.ritz_pairs(comm, basis), 3 * width)
        return basis

    monkeypatch.setattr(compiled, "lanczos_step", lambda *a: errors.append(step(*a)) or errors[-1])
    ours = grown()
    monkeypatch.setattr(compiled, "lanczos_step", lambda *a: np.nan)
    theirs = grown()
    assert len(errors) == 12 and 0 < max(errors) == ours.noise < 1e-14
    assert theirs.noise / 10 < ours.noise < 10 * theirs.noise
    np.testing.assert_allclose(abs(ours.T), abs(theirs.T), atol=1e-9)
    image = DECAYING[:, None] * ours.V[:, : ours.size]
    np.testing.assert_allclose(image, ours.V @ ours.T, atol=1e-14)


@pytest.mark.parametrize("split", np.geomspace(1e-15, 1e-7, 9))
def test_a_cluster_needs_one_round_however_rounding_splits_it(comm, split):
    values = np.concatenate([np.repeat([1, 1 - split], 3), np.linspace(0, 0.01, SIZE)])
    state, ending, X = searched(comm, values, 0.5, 8)
    assert state.rounds == 1 and ending.chance <= 1e-10 and X.shape[1] == 6


def test_a_tolerance_below_rounding_does_not_stall_a_search_that_restarts(comm):
    values = np.concatenate([np.geomspace(1, 0.05, 40), np.linspace(0, 0.045, SIZE)])
    state, ending, X = searched(comm, values, 0.049, 8, capacity=100, tol=1e-18)
    assert ending.chance <= 1e-10 and state.rounds == 1 and state.steps < 80
    assert_spans_the_top(values, 0.049, X)


def test_single_precision_stays_single(comm):
    _, ending, X = searched(comm, DECAYING, 0.3, 8, dtype=np.float32, tol=1e-6)
    assert X.dtype == np.float32 and ending.chance <= 1e-10
    assert_spans_the_top(DECAYING, 0.3, X, tol=2e-5)


def test_a_weighted_inner_product(comm):
    mass = 10 ** np.random.default_rng(1).uniform(-1, 1, SIZE)
    _, ending, X = searched(comm, DECAYING, 0.3, capacity=50, mass=mass)
    assert ending.chance <= 1e-10
    assert_spans_the_top(DECAYING, 0.3, X, mass=mass)


@pytest.mark.parametrize(
    "values", [np.zeros(40), np.ones(40), np.arange(13.0), np.repeat([0.0, 1], 30)]
)
def test_operators_whose_krylov_space_soon_ends(comm, values):
    _, ending, X = searched(comm, values, 0.5)
    assert ending.chance <= 1e-10
    assert_spans_the_top(values, 0.5, X)


def faint_in_the_start(block):
    """Gaussian entries this small have a chance of about 1e-8, which is more than may be taken."""
    block[0] *= 1e-2


def copies_of_a_full_block(comm):
    values = np.concatenate([np.ones(5), np.linspace(0, 0.1, SIZE)])
    return searched(comm, values, 0.5, tol=1e-6)[2].shape[1] == 5


def value_faint_in_the_start(comm):
    values = np.concatenate([[0.503, 1.0], np.linspace(0, 0.5, SIZE)])
    return searched(comm, values, 0.502, tol=1e-6, spoil=faint_in_the_start)[2].shape[1] == 2


def value_faint_under_a_full_block(comm):
    values = np.concatenate([[0.503, 0.8], np.ones(5), np.linspace(0, 0.5, SIZE)])
    return searched(comm, values, 0.502, tol=1e-6, spoil=faint_in_the_start)[2].shape[1] == 7


def copy_faint_in_the_start(comm):
    def alike(block):
        block[1] = block[0] + 1e-3 * block[1]

    values = np.concatenate([[1.0, 1.0], np.linspace(0, 0.9, SIZE)])
    return searched(comm, values, 0.95, tol=0.03, spoil=alike)[2].shape[1] == 2


@pytest.mark.parametrize(
    "finds_all",
    [
        copies_of_a_full_block,
        value_faint_in_the_start,
        value_faint_under_a_full_block,
        copy_faint_in_the_start,
    ],
)
def test_a_hidden_value_is_found_by_the_check_and_lost_without_it(comm, monkeypatch, finds_all):
    assert finds_all(comm)
    certify = search.certify

    def trusting(origin, values, *others):
        return Verdict(0.0, False) if values[0] > others[-2] else certify(origin, values, *others)

    monkeypatch.setattr(search, "certify", trusting)
    assert not finds_all(comm)


@pytest.mark.one_rank
def test_the_chance_is_an_upper_bound(comm):
    # So lax a check must miss a lone value now and then, yet no more often than it says.
    values, runs = np.append(0.52, np.linspace(0, 0.5, 300)), 150
    found = [
        searched(comm, values, 0.5199, 1, tol=1.0, chance=0.9, seed=s)[2].shape[1]
        for s in range(runs)
    ]
    assert 0 < found.count(0) <= 0.9 / 4 * runs  # a quarter: the first round's and window's share


@pytest.mark.one_rank
@pytest.mark.parametrize("restarts", [0, 1, 12])
def test_the_start_block_is_known_through_restarts(comm, restarts):
    rng = np.random.default_rng(0)
    values, start = np.append(1.2, rng.random(400)), rng.normal(size=(401, 3))
    product, nothing = InnerProduct(comm, 401, lambda _: start.copy("F")), np.empty((401, 0))
    basis = space.begin(product, nothing, 3)
    for cycle in range(restarts + 1):
        if cycle:
            space.restart(basis, product, space.ritz_pairs(comm, basis), 5)
        for _ in range(2):
            space.expand(basis, values[:, None] * basis.next_block, product, nothing, 30)
    origin = basis.origin
    weights = origin.P @ origin.at(values[:1], 3)[0][..., 0]
    np.testing.assert_allclose(basis.V[0, : len(weights)] @ weights, start[0], atol=1e-11)


@pytest.mark.one_rank
@pytest.mark.parametrize("seed", range(20))
def test_samples_bound_a_rational_function_between_them(seed):
    rng = np.random.default_rng(seed)
    poles = -(10 ** rng.uniform(-6, 2, rng.integers(1, 40)))
    points = certificate.sample_points(poles, 0.0)
    phases = 2 * np.arctan(np.sqrt(points[:, None] / -poles)).sum(1)
    assert np.diff([*phases, np.pi * len(poles)]).max() <= 2 * np.pi / 3
    residues, dense = rng.normal(size=len(poles)) * poles, np.geomspace(1e-12, 1e8, 20_000)
    sampled, true = (abs((residues / (x[:, None] - poles)).sum(1)).max() for x in (points, dense))
    assert true <= 2 * sampled


@pytest.mark.one_rank
def test_locked_vectors_span_an_invariant_subspace_though_the_basis_has_drifted():
    rng = np.random.default_rng(0)
    lower = rng.normal(size=(30, 30))
    T = lower + lower.T + 1e-9 * np.triu(rng.normal(size=(30, 30)), 1)
    locked = np.linalg.qr(orthogonality.invariant_basis(T, *small_eigh(T), 9, 6))[0]
    for Y in (locked, locked[:, :6]):  # with the guards and without
        assert abs(T @ Y - Y @ (Y.T @ T @ Y)).max() < 1e-13
