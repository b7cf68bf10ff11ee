"""What happens past 2³¹, with the thresholds lowered."""

import numpy as np
import pytest
from studies.models import opaque
from support import needs_petsc, random_sparse, solved, whole

from cjfeast_mpi import InputError, load_matrix, load_result, partial_svd, svd_interval
from cjfeast_mpi.parallel import messages
from cjfeast_mpi.parallel.layout import Exchange

pytestmark = [needs_petsc, pytest.mark.every_rank_count]


class Narrow:
    """A communicator that fails, as MPI would, on a call with too many bytes."""

    def __init__(self, comm):
        self.comm, self.rank, self.size = comm, comm.rank, comm.size

    def __getattr__(self, name):
        def call(*arguments, **options):
            for value in arguments[:1]:
                data = value[0] if isinstance(value, list) else value
                size = getattr(data, "nbytes", len(data) if isinstance(data, bytes) else 0)
                assert size <= messages.LONGEST, name
            return getattr(self.comm, name)(*arguments, **options)

        return call


@pytest.fixture
def short_messages(monkeypatch):
    monkeypatch.setattr(messages, "LONGEST", 2000)


def test_long_messages_travel_in_pieces(comm, short_messages):
    narrow, rows = (
        Narrow(comm),
        [np.arange(999.0 * (r + 1)).reshape(-1, 3) for r in range(comm.size)],
    )
    np.testing.assert_array_equal(messages.whole(narrow, rows[comm.rank]), np.vstack(rows))
    for got, sent in zip(messages.gathered(narrow, rows[comm.rank]), rows, strict=False):
        np.testing.assert_array_equal(got, sent)
    exchange = Exchange(narrow, np.arange(len(rows[comm.rank])) % comm.size)
    arrived = exchange.send(rows[comm.rank])
    np.testing.assert_array_equal(arrived, np.vstack([x[comm.rank :: comm.size] for x in rows]))
    np.testing.assert_array_equal(exchange.reply(arrived), rows[comm.rank])


@pytest.mark.parametrize("method", ["lanczos", "augmented"])
def test_a_solve_in_short_messages(short_messages, folder, method):
    A = random_sparse(260, 200, True)
    result = solved(A, 2, 2.2, method=method)
    result.save(folder / "out")
    np.testing.assert_array_equal(load_result(folder / "out").to_numpy()[0], result.to_numpy()[0])


def test_an_operator_in_short_messages(short_messages):
    A = random_sparse(400, 300)
    result = partial_svd(opaque(A), largest=2, center=True, method="lanczos")
    np.testing.assert_allclose(result.s, np.linalg.svd(A - A.mean(0))[1][:2])


def test_sizes_that_petsc_cannot_number_are_refused(comm, monkeypatch):
    result = partial_svd(whole("gallery:gradient1d:500"), largest=12)
    monkeypatch.setattr("cjfeast_mpi.petsc.library.LARGEST_INDEX", 1500)
    for call, what in (
        (lambda: load_matrix("gallery:gradient1d:2000"), "more than this PETSc can number"),
        (lambda: load_matrix("gallery:laplacian3d:11"), "entries on one rank"),
        (lambda: result.U, "vector entries"),
    ):
        with pytest.raises(InputError, match=what):
            call()
    if comm.size > 1:  # a halo's Vec has eight entries for each row
        with pytest.raises(InputError, match=r"vectors of 500 .* --with-64-bit-indices"):
            svd_interval(whole("gallery:ring:500"), 1, 1.1, method="lanczos", factor="no")
