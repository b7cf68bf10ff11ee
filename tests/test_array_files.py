"""The command reads a dense array where it lies in its file."""

import json

import numpy as np
import pytest
from studies.models import table
from support import cjfeast, report_of

A = table(6000, 90, dtype="f")
EXACT = np.linalg.svd(A - A.mean(0, dtype=float), compute_uv=False)[:3]
QUESTION = "--largest", 3, "--center"


def write_petsc(path):
    header = np.array([1211216, *A.shape, -1], ">i4")
    path.write_bytes(header.tobytes() + A.astype(">f8").tobytes())


def write_hdf5(path, **layout):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("table", data=A, **layout)


def write_npy(path):
    with path.open("wb") as file:
        np.save(file, np.asfortranarray(A))


WRITERS = {
    "npy": write_npy,
    "petsc": write_petsc,
    "hdf5": write_hdf5,
    "compressed hdf5": lambda path: write_hdf5(path, compression="gzip"),
}


@pytest.mark.parametrize(("kind", "ranks"), [*zip(WRITERS, (2, 3, 1, 2), strict=True)])
def test_a_file_beyond_the_memory_is_solved_in_three_passes(tmp_path, kind, ranks):
    WRITERS[kind](path := tmp_path / "A")
    out = "--out", tmp_path / "out"
    report = report_of("solve", path, *QUESTION, "--memory", "1.4M", *out, ranks=ranks)
    assert report["passes"] == 3 and report["converged"]
    np.testing.assert_allclose(report["singular_values"], EXACT, rtol=1e-12)
    assert json.loads(cjfeast("verify", path, out[1], "--json").stdout)["passed"]


def test_given_means_are_verified_with_those_means(tmp_path):
    from cjfeast_mpi import partial_svd

    np.save(path := tmp_path / "A.npy", A)
    partial_svd(A, largest=2, center=np.arange(90.0)).save(tmp_path / "out")
    assert "verified" in cjfeast("verify", path, tmp_path / "out").stdout
    np.save(path, A + 1)
    assert "FAILED residuals" in cjfeast("verify", path, tmp_path / "out", status=3).stdout


def test_a_missing_entry_and_a_damaged_chunk_get_one_error(tmp_path):
    holed = A.copy()
    holed[4000, 17] = np.nan
    np.save(path := tmp_path / "A.npy", holed)
    assert "row 4000, column 17" in cjfeast("solve", path, *QUESTION, ranks=2, status=2).stderr
    write_hdf5(path := tmp_path / "A.h5", compression="gzip")
    content = bytearray(path.read_bytes())
    content[-300_000:-290_000] = bytes(10_000)
    path.write_bytes(content)
    for ranks, memory in ((2, "1G"), (1, "2M"), (2, "1.4M")):
        errors = cjfeast("solve", path, *QUESTION, "--memory", memory, ranks=ranks, status=2).stderr
        assert errors.count("cannot be read") == 1 and "Traceback" not in errors
