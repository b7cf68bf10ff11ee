"""`cjfeast eig`, and weights on the command line."""

import json
import math

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from studies.pencil_models import box, box_values
from support import cjfeast, random_sparse, report_of, stopped_at_once

K, M = box(30, 24)
VALUES = box_values(30, 24)
HERTZ = np.sqrt(VALUES) / (2 * math.pi)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pencil")
    scipy.io.mmwrite(folder / "K.mtx", K, symmetry="symmetric")
    scipy.io.savemat(folder / "model.mat", {"K": K, "M": M})
    sp.save_npz(folder / "M.npz", M)
    np.savetxt(folder / "lumped.txt", np.full(K.shape[0], 0.01))
    np.save(folder / "lumped.npy", np.full(K.shape[0], 0.01))
    return folder


@pytest.mark.parametrize("ranks", [1, 3])
def test_modes_are_solved_saved_verified_and_drawn(files, tmp_path, ranks):
    out, mass = tmp_path / "modes", ("--mass", files / "M.npz")
    words = "--lowest", 6, "--hertz", "--method", "lanczos", "--out", out, "--csv"
    done = cjfeast("eig", files / "K.mtx", *mass, *words, ranks=ranks)
    assert done.stdout.count("the 6 lowest eigenpairs of a 667 x 667 pencil") == 1
    assert f"{HERTZ[5]:.9g}" in done.stdout and "6 of 6 values converged" in done.stderr
    np.testing.assert_allclose(np.load(out / "w.npy"), VALUES[:6])
    table = np.loadtxt(out / "values.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, 2], HERTZ[:6])
    verify = "verify", files / "K.mtx", out
    assert "none is missing" in cjfeast(*verify, *mass, "--exact-count", ranks=ranks).stdout
    assert "add --mass" in cjfeast(*verify, status=2).stderr
    assert "FAILED residuals" in cjfeast(*verify, "--mass", files / "lumped.npy", status=3).stdout
    pytest.importorskip("matplotlib")
    cjfeast("plot", out, "--out", tmp_path / "modes.png")
    assert (tmp_path / "modes.png").stat().st_size > 10_000


def test_verify_counts_a_missing_mode(files, tmp_path):
    job, out = (files / "K.mtx", "--mass", files / "M.npz"), tmp_path / "modes"
    report = report_of("eig", *job, "--interval", 0, 12, "--out", out)
    for key in ("eigenvalues", "residuals", "at_edge"):
        del report[key][2]
    (out / "report.json").write_text(json.dumps(report))
    for name in "wX":
        np.save(out / f"{name}.npy", np.delete(np.load(out / f"{name}.npy"), 2, -1))
    assert "verified" in cjfeast("verify", job[0], out, *job[1:]).stdout
    done = cjfeast("verify", job[0], out, *job[1:], "--exact-count", status=3)
    assert "FAILED count" in done.stdout


def test_hertz_and_one_file_for_both_matrices(files):
    job = "eig", files / "model.mat", "--variable", "K", "--mass-variable", "M", "--hertz"
    report = report_of(*job, "--interval", 0.5, 0.8)
    np.testing.assert_allclose(report["hertz"], HERTZ[(HERTZ > 0.5) & (HERTZ < 0.8)])
    assert report_of(*job, "--nearest", 1, "--target", HERTZ[9])["hertz"] == pytest.approx(
        [HERTZ[9]]
    )


@pytest.mark.parametrize("name", ["lumped.txt", "lumped.npy"])
def test_a_column_of_lumped_masses(files, name):
    report = report_of("eig", files / "K.mtx", "--mass", files / name, "--highest", 2, ranks=2)
    np.testing.assert_allclose(report["eigenvalues"], 100 * np.linalg.eigvalsh(K.toarray())[-2:])


def test_dry_run_negative_ends_and_a_start(tmp_path):
    job = "eig", "gallery:laplacian2d:60", "--interval", "-inf", 0.05
    assert "[0, 0.05]" in cjfeast(*job, "--dry-run").stdout
    cold = report_of(*job, "--out", tmp_path / "first")
    warm = report_of(*job, "--start", tmp_path / "first")
    assert cold["interval"] == [None, 0.05] and len(cold["eigenvalues"]) == 11
    assert warm["eigenvalues"] == pytest.approx(cold["eigenvalues"])


def test_a_checkpoint_resumes_on_other_ranks(tmp_path):
    job = "eig", "gallery:laplacian2d:170", "--highest", 60, "--factor", "no"
    job += "--checkpoint", tmp_path / "saved"
    stopped_at_once(*job)
    lines = 4 * np.sin(np.arange(1, 171) * math.pi / 342) ** 2
    true = np.sort(np.add.outer(lines, lines).ravel())[-60:]
    np.testing.assert_allclose(report_of(*job, ranks=2)["eigenvalues"], true)
    other = cjfeast("solve", job[1], "--largest", 60, *job[-2:], status=2)
    assert "is for eigenvalues, not singular values" in other.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [(("gallery:gradient2d:9", "--lowest", 2), "only a square matrix"),
     (("gallery:ring:9", "--lowest", 2), "A is not Hermitian"),
     (("gallery:laplacian1d:9",), "no question"),
     (("gallery:laplacian1d:9", "--lowest", 2, "--mass", "nowhere"), "nowhere"),
     (("gallery:laplacian1d:9", "--lowest", 2, "-eps_nev", 2), "cjfeast_mpi.EPS")],
)  # fmt: skip
def test_bad_input_gets_one_line(words, message):
    errors = cjfeast("eig", *words, ranks=2, status=2).stderr
    assert errors.count("cjfeast: error") == 1 and message in errors and "Traceback" not in errors


def test_weights(files, tmp_path):
    A, out = random_sparse(K.shape[0], 40), tmp_path / "pod"
    sp.save_npz(tmp_path / "A.npz", A)
    job, weights = tmp_path / "A.npz", ("--row-weights", files / "M.npz")
    report = report_of("solve", job, "--largest", 3, *weights, "--out", out, ranks=2)
    true = np.linalg.eigvalsh((A.T @ M @ A).toarray())[:-4:-1] ** 0.5
    np.testing.assert_allclose(report["singular_values"], true)
    assert "verified" in cjfeast("verify", job, out, *weights, ranks=2).stdout
    assert "solved with weights" in cjfeast("verify", job, out, status=2).stderr
    assert (
        "FAILED" in cjfeast("verify", job, out, "--row-weights", files / "K.mtx", status=3).stdout
    )


EDGES = "source,target,weight\ncy,ann,2\nann,bob,1\nbob,cy,3\ncy,di,1\n"
GRAPH = np.array([[0, 1, 2, 0], [1, 0, 3, 0], [2, 3, 0, 1], [0, 0, 1, 0]])


@pytest.mark.parametrize(
    "masses", ["1\n2\n3\n4\n", "mass\n1\n2\n3\n4\n", "node,mass\ndi,4\nbob,2\nann,1\ncy,3\n"]
)
def test_masses_beside_an_undirected_list(tmp_path, masses):
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "masses.csv").write_text(masses)
    job = "eig", "edges.csv", "--undirected", "--mass", "masses.csv", "--highest", 2
    true = scipy.linalg.eigvalsh(GRAPH, np.diag([1, 2, 3, 4]))[2:]
    np.testing.assert_allclose(report_of(*job, cwd=tmp_path, ranks=2)["eigenvalues"], true)


def test_masses_of_other_nodes_are_refused(tmp_path):
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "masses.csv").write_text("node,mass\ndi,4\nbob,2\nann,1\neve,3\n")
    job = "eig", "edges.csv", "--undirected", "--mass", "masses.csv", "--highest", 2
    assert "only one of them has 'cy'" in cjfeast(*job, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize("listed", ["K", "M"])
def test_one_triangle_in_a_list_beside_a_matrix_market_file(tmp_path, listed):
    """As CalculiX writes it. The error names the flag that helps."""
    for name, matrix in (("K", K), ("M", M)):
        upper = sp.triu(matrix).tocoo()
        with open(tmp_path / name, "wb") as file:
            if name == listed:
                np.savetxt(file, np.c_[upper.row + 1, upper.col + 1, upper.data], "%d %d %.16e")
            else:
                scipy.io.mmwrite(file, matrix, symmetry="symmetric")
    job = "eig", "K", "--mass", "M", "--lowest", 3, "--format", "entries", "--index-base", 1
    assert "--undirected" in cjfeast(*job, cwd=tmp_path, status=2).stderr
    report = report_of(*job, "--undirected", cwd=tmp_path)
    np.testing.assert_allclose(report["eigenvalues"], VALUES[:3])
