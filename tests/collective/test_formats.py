import bz2
import gzip
import io
import json
import lzma
import pickle
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import needs_petsc, random_sparse

from cjfeast_mpi import InputError, RefusedError, load_matrix
from cjfeast_mpi.formats import matrix_market
from cjfeast_mpi.formats.matrices import read_matrix
from cjfeast_mpi.formats.petsc_writer import write_matrix
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

pytestmark = pytest.mark.every_install
MATRIX = np.array([[1.5, 0, -2e-3], [0, 40, 0], [0, 0, 0], [7, 0, 8]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"
MTX = BANNER + "% café\n4 3 5\n1 1 1.5\n1 3 -2e-3\n2 2 4e1\n4 1 7\n4 3 8\n"
HB = f"""{"café":<72}KEY
{4:>14}{1:>14}{1:>14}{2:>14}{0:>14}
RRA{4:>25}{3:>14}{5:>14}{0:>14}
(4I3)           (5I2)           (1P,3D10.3)
  1  3  4  6
 1 4 2 1 4
 1.500D 00 7.000D+00  4.000+01
-2.000D-03    80.000
"""


@pytest.fixture
def read(comm, folder, on_root):
    def call(content, variable=None):
        on_root(
            lambda: (folder / "file").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        )
        return gathered(read_matrix(comm, str(folder / "file"), variable))

    return call


def gathered(matrix):
    return sp.vstack(matrix.comm.allgather(matrix.local)).toarray()


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as tar:
        for name, text in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            tar.addfile(entry, io.BytesIO(text.encode()))
    return file.getvalue()


def petsc(matrix, integer=">i4", scalar=">f8"):
    csr = sp.csr_matrix(matrix)
    numbers = [1211216, *csr.shape, csr.nnz, *np.diff(csr.indptr), *csr.indices]
    return np.array(numbers, integer).tobytes() + csr.data.astype(scalar).tobytes()


def matlab_hdf5(**matrices):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, matrix in matrices.items():
            if sp.issparse(matrix):
                node, csc = root.create_group(name), matrix.tocsc()
                node["data"], node["ir"], node["jc"] = csc.data, csc.indices, csc.indptr
                node.attrs["MATLAB_sparse"] = csc.shape[0]
            else:
                node = root.create_dataset(name, data=matrix.T)
            node.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "upper": str.upper,
    "lower": str.lower,
    "no last newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode("utf-16")),
    "xz": lambda text: lzma.compress(text.encode()),
    "collection": lambda text: archive({"A/A_b.mtx": "", "A/A.mtx": text}),
}


@pytest.mark.parametrize("text", [MTX, HB], ids=["mtx", "hb"])
@pytest.mark.parametrize("saved", SAVED)
def test_text_as_people_save_it(read, text, saved):
    np.testing.assert_array_equal(read(SAVED[saved](text)), MATRIX)


@pytest.mark.parametrize(
    "content",
    [
        MTX.replace(" ", "\t"),
        "\n" + MTX.replace("\n", "\n \n"),
        MTX.replace("e-3", "D-03").replace("e1", "d+1"),
        MTX + "% the end\n",
        petsc(MATRIX),
        petsc(MATRIX, ">i8"),
        petsc(MATRIX, ">i8", ">c16") + np.array([1211214, 0], ">i8").tobytes(),
        gzip.compress(petsc(MATRIX)),
        np.array([1211216, 4, 3, -1], ">i4").tobytes() + MATRIX.astype(">f8").tobytes(),
        written(np.save, MATRIX),
        written(np.save, np.asfortranarray(MATRIX).astype(">f8")),
        written(np.savez, anything=MATRIX),
        written(sp.save_npz, sp.csc_matrix(MATRIX)),
        written(scipy.io.mmwrite, MATRIX),
        written(scipy.io.savemat, {"A": MATRIX, "n": 3, "title": "x"}),
        written(scipy.io.savemat, {"Problem": {"A": sp.csc_matrix(MATRIX), "b": MATRIX[:, :1]}}),
        matlab_hdf5(A=sp.csc_matrix(MATRIX)),
        matlab_hdf5(A=MATRIX),
    ],
    ids=lambda _: "",
)
def test_formats_are_told_by_content(read, content):
    np.testing.assert_array_equal(read(content), MATRIX)


@pytest.mark.parametrize("layout", [np.asarray, sp.coo_matrix])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_variants_in_many_chunks(read, monkeypatch, layout, symmetry):
    if (layout, symmetry, scipy.__version__[:5]) == (np.asarray, "skew-symmetric", "1.11."):
        pytest.skip("this SciPy writes the diagonal too, which the format forbids")
    monkeypatch.setattr(matrix_market, "_CHUNK", 100)
    B = random_sparse(20, 20, True).toarray()
    A = (
        B
        + {"general": 0, "symmetric": B.T, "skew-symmetric": -B.T, "hermitian": B.conj().T}[
            symmetry
        ]
    )
    content = written(scipy.io.mmwrite, layout(A), symmetry=symmetry, precision=17)
    np.testing.assert_allclose(read(content), A, rtol=1e-15)


@pytest.mark.parametrize("scalar", [">f4", ">f8", ">c8", ">c16"])
@pytest.mark.parametrize("integer", [">i4", ">i8"])
def test_petsc_scalar_types(read, integer, scalar):
    A = random_sparse(20, 15, "c" in scalar).toarray()
    np.testing.assert_array_equal(read(petsc(A, integer, scalar)), A.astype(scalar))


def test_harwell_boeing_from_scipy(read):
    A, file = sp.csc_matrix(random_sparse(20, 20)), io.StringIO()
    scipy.io.hb_write(file, A)
    np.testing.assert_allclose(read(file.getvalue()), A.toarray(), rtol=1e-15)


@pytest.mark.parametrize(
    "content",
    [written(scipy.io.savemat, {"A": MATRIX, "B": 2 * MATRIX}), matlab_hdf5(A=MATRIX, B=2 * MATRIX),
     written(np.savez, A=MATRIX, B=2 * MATRIX)],
    ids=["v5", "v7.3", "npz"],
)  # fmt: skip
def test_named_variable(read, content):
    np.testing.assert_array_equal(read(content, "B"), 2 * MATRIX)
    for variable in (None, "C"):
        with pytest.raises(InputError, match="choose from A, B"):
            read(content, variable)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MTX.replace("4 1 7", "4 0 7"), "line 7: an index is 0"),
        (MTX.replace("4 3 8", "5 3 8"), "line 8: the entry lies outside"),
        (MTX.replace("1.5", "1,5"), "line 4: .* has a comma"),
        (MTX.replace("4 3 8", "4 3"), "line 8: .* has 2 numbers"),
        (MTX.replace("4 3 8", "4 3 8 1"), "line 8: .* has 4 numbers"),
        (MTX.replace("4 3 8", "4 2.5 8"), "line 8: .* whole numbers"),
        (MTX.replace("4 3 8", "4 3 nan"), "line 8: the value is NaN"),
        (MTX.replace("4 3 8\n", ""), "promises 5 entries, but the file has 4 .* cut short"),
        (MTX + "1 2 3\n", "promises 5 entries, but the file has 6"),
        (MTX.replace("real", "rael"), "line 1: 'rael' must be one of"),
        (MTX.replace("general", "symmetric"), "line 3: a symmetric matrix must be square"),
        (
            MTX.replace("general", "symmetric").replace("4 3 5", "4 4 5"),
            "line 7 is below .* line 5",
        ),
        (MTX.replace("4 3 5", "4 3 999999999999"), "more than the .* bytes can hold"),
        (BANNER, "found the end of the file"),
        (HB.replace("  1  3  4  6", "  0  2  3  5"), "line 5 on: the column pointers"),
        (HB.replace(" 1 4 2 1 4", " 0 3 1 0 3"), "line 6: a row index"),
        (HB.replace("7.000", "7,000"), "line 7: expected 3 values"),
        (HB[: HB.index("-2.000")], "cut short"),
        (HB.replace("RRA", "RRE"), "elemental"),
        (petsc(MATRIX)[:-3], "cut short"),
        (gzip.compress(MTX.encode())[:-12], "cut short"),
        (written(np.save, MATRIX)[:-8], "cut short"),
        (written(scipy.io.savemat, {"A": MATRIX})[:-20], "cut short"),
        (written(np.save, np.ones(3)), "two axes"),
        (written(np.save, np.array([[{}]])), "not a plain numeric array"),
        (written(np.savez, A=np.array([[{}]])), "pickle, which is never loaded"),
        (pickle.dumps(MATRIX), "none of Matrix Market"),
        ("", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_broken_files_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_sizes_beyond_the_memory_are_refused_at_once(read):
    with pytest.raises(RefusedError, match="of memory"):
        read(BANNER + "900000000000000 5 1\n1 1 1\n")
    with pytest.raises(RefusedError, match="of memory"):
        load_matrix("gallery:gradient3d:100000")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.mtx", "check the path"),
        (".", "directory"),
        ("gallery:hilbert:5", "not in the gallery"),
        ("gallery:ring:x", "not in the gallery"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(InputError, match=message):
        load_matrix(name)


@needs_petsc
def test_petsc_reads_what_we_write(comm, folder):
    write_matrix(folder / "A.petsc", read_matrix(comm, "gallery:gradient2d:7"))
    from petsc4py import PETSc

    viewer = PETSc.Viewer().createBinary(str(folder / "A.petsc"))
    assert PETSc.Mat().load(viewer).equal(load_matrix("gallery:gradient2d:7"))
    viewer.destroy()


@pytest.mark.parametrize(
    "sample",
    [MTX.encode(), HB.encode(), petsc(MATRIX), written(scipy.io.mmwrite, MATRIX.T @ MATRIX)],
    ids=["mtx", "hb", "petsc", "array"],
)
def test_fuzzed_files_load_or_get_an_input_error(comm, tmp_path, sample):
    rng, refused, path = np.random.default_rng(comm.rank + 10 * comm.size), 0, tmp_path / "file"
    for _ in range(400):
        content = bytearray(sample)
        for _ in range(rng.integers(1, 4)):
            at, removed = rng.integers(len(content) + 1), rng.choice([0, 1, 1, 1, 4, 1000])
            junk = rng.bytes(1) if rng.random() < 0.4 else rng.choice(list("09 -.e\n%()")).encode()
            content[at : at + removed] = junk * rng.choice([0, 1, 1, 1, 20])
        path.write_bytes(content)
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr("cjfeast_mpi.formats.matrices.memory_per_rank", lambda _: 1e7)
                patch.setattr("cjfeast_mpi.formats.matrices.memory_of_one_reader", lambda: 1e7)
                read_matrix(ONE_PROCESS, str(path)).local.check_format()
        except InputError:
            refused += 1
    assert 100 < refused < 400


def test_files_of_real_writers(comm, data):
    expected = json.loads((data / "formats/expected.json").read_text("utf-8"))
    for path in sorted(set((data / "formats").iterdir()) - {data / "formats/expected.json"}):
        A = gathered(read_matrix(comm, str(path)))
        if known := expected.get(path.name):
            assert list(A.shape) == known["shape"], path.name
            assert np.linalg.norm(A, 2) == pytest.approx(known["norm"], rel=1e-6), path.name
        else:  # Harwell–Boeing files, whose third line has the sizes
            kind, m, n, count = path.read_text("utf-8").splitlines()[2].split()[:4]
            stored = np.tril(A) if kind[1] == "S" else A
            assert (*A.shape, np.count_nonzero(stored)) == (int(m), int(n), int(count))
            assert kind[1] != "S" or np.array_equal(A, A.T)
