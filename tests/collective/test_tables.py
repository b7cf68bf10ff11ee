"""Tables, lists of entries, single-cell files and the other files that people bring."""

import bz2
import gzip
import io
import tarfile
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support import random_sparse
from test_formats import HB, MATRIX, MTX, SAVED, archive, gathered, matlab_hdf5, petsc, written

from cjfeast_mpi import InputError, RefusedError, load_matrix, load_result, partial_svd
from cjfeast_mpi.formats import limits, tables
from cjfeast_mpi.formats.hints import Hints
from cjfeast_mpi.formats.matrices import load
from cjfeast_mpi.formats.writers import write_as_named
from cjfeast_mpi.labels import Labels
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

TABLE = np.array([[1.5, 0, -0.002], [0, 4000.25, 1], [12345.5, 2, 3], [7, 0.125, 8]])
ROWS, COLUMNS = ["Åsa", "bob", "cy", "di"], ["größe", "b", "c d"]
CSV = "name,größe,b,c d\nÅsa,1.5,0,-0.002\nbob,0,4000.25,1\ncy,12345.5,2,3\ndi,7,0.125,8\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")
BARE = "1.5 0 -0.002\n0 4000.25 1\n12345.5 2 3\n7 0.125 8\n"
ENTRIES = "0 0 1.5\n0 2 -2e-3\n1 1 40\n3 0 7\n3 2 8\n"
FROM_ONE = "1 1 1.5\n1 3 -2e-3\n2 2 40\n4 1 7\n4 3 8\n"
LIBSVM = "+1 1:1.5 3:-2e-3\n-1 qid:4 2:40 # a note\n2\n+1 1:7 3:8\n"
SNAP = "# {} graph\n# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n3\t2\n"
OCTAVE = (
    "# Created by Octave 7.3.0\n# name: n\n# type: scalar\n3\n\n\n# name: A\n# type: {}\n{}"
    "# rows: 4\n# columns: 3\n{}\n\n"
)
ANNDATA = Path(__file__).parents[1] / "fixtures/anndata"


@pytest.fixture
def loaded(comm, folder, on_root):
    def call(content, **hints):
        data = content.encode() if isinstance(content, str) else content
        on_root(lambda: (folder / "file").write_bytes(data))
        return load(comm, str(folder / "file"), Hints.of(**hints))

    return call


def assert_is(found, matrix, rows=None, columns=None):
    np.testing.assert_array_equal(gathered(found.matrix), matrix)
    assert found.labels == Labels(rows, columns)


def zipped(*members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as target, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, content in members:
            target.writestr(name, content)
    return file.getvalue()


def hdf5(contents, **attributes):
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        for path, value in contents.items():
            root[path] = value
        for path, values in attributes.items():
            root[path].attrs.update(values)
    return file.getvalue()


def parts(group, matrix):
    return {f"{group}/{key}": getattr(matrix, key) for key in ("data", "indices", "indptr")}


@pytest.mark.parametrize("saved", sorted(SAVED.keys() - {"upper", "lower"}))
def test_table_in_any_encoding(loaded, saved):
    assert_is(loaded(SAVED[saved](CSV)), TABLE, ROWS, COLUMNS)


@pytest.mark.parametrize(
    "text",
    [
        CSV.replace(",", "\t"),
        CSV.replace(",", " | "),
        CSV.replace(",", ", "),
        CSV.replace("\n", ",\n") + ",,,,\n",
        CSV.replace("\nbob", "\n,,,\n  \n# a remark\nbob"),
        CSV.replace("name,", "", 1),
        CSV.replace("name,", ",", 1),
        CSV.replace("bob,0", '"bob","0"'),
        CSV.replace("12345.5", '"12,345.5"').replace("-0.002", "−0.002"),
        CSV.replace("-0.002", "(0.002)"),
        CSV.replace("d\n", "d\n,kg,m,m\n", 1),
        CSV + "Total,12354,4002.375,11.998\n",
        "Results of May\n\n" + CSV,
        "Exported,2026\nBy,the lab\n\n" + CSV,
        "sep=;\n" + CSV.replace(",", ";"),
        f"```csv\n{CSV}```\n",
        GERMAN,
        GERMAN.replace("12345,5", "12.345,5").replace("4000", "4\u00a0000"),
        GERMAN.replace(";", "\t"),
    ],
    ids=lambda _: "",
)
def test_tables_as_people_lay_them_out(loaded, text):
    assert_is(loaded(text), TABLE, ROWS, COLUMNS)


@pytest.mark.parametrize(
    ("content", "hints", "matrix", "rows", "columns"),
    [
        (BARE, {}, TABLE, None, None),
        (BARE.replace(".", ","), {}, TABLE, None, None),
        ("# x y z\n" + BARE.replace(" ", "  \t"), {}, TABLE, None, list("xyz")),
        ("1,2\n3,4\n", {"format": "table"}, [[1, 2], [3, 4]], None, None),
        (",0,1\n0,.5,6\n1,7,8\n", {}, [[0.5, 6], [7, 8]], ["0", "1"], ["0", "1"]),
        (
            "x,2019,2020\na,1,5\nb,2,3\n",
            {"header": True},
            [[1, 5], [2, 3]],
            list("ab"),
            ["2019", "2020"],
        ),
        ("7,.5\n9,.25\n", {"row_labels": True}, [[0.5], [0.25]], ["7", "9"], None),
        ("#a,1,2\nb,3,4\n#c,5,6\n", {}, [[1, 2], [3, 4], [5, 6]], ["#a", "b", "#c"], None),
        ("a;1,234\nb;2,345\n", {"decimal": ","}, [[1.234], [2.345]], list("ab"), None),
        ("x,y,kind\n.5,2,p\n3,TRUE,q\n", {}, [[0.5, 2], [3, 1]], list("pq"), list("xy")),
        (
            "Жук,1,2\nb,3,4\n".encode("cp1251"),
            {"encoding": "cp1251"},
            [[1, 2], [3, 4]],
            ["Жук", "b"],
            None,
        ),
        (ENTRIES, {"format": "entries"}, MATRIX, None, None),
        ("row,col,value\n" + ENTRIES.replace(" ", ","), {}, MATRIX, None, None),
        ("x,note,j,i\n.5,a,1,0\n2,b,0,1\n", {}, [[0, 0.5], [2, 0]], None, None),
        (FROM_ONE, {"index_base": 1}, MATRIX, None, None),
        ("u,a,1\nv,b,2\nu,b,3\n", {"format": "entries"}, [[1, 3], [0, 2]], list("uv"), list("ab")),
        (SNAP.format("Directed"), {}, [[0, 1, 0], [0, 0, 0], [0, 1, 0]], None, None),
        (SNAP.format("Undirected"), {}, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], None, None),
        (LIBSVM, {}, MATRIX, ["+1", "-1", "2", "+1"], None),
    ],
    ids=lambda _: "",
)
def test_other_tables_and_lists(loaded, content, hints, matrix, rows, columns):
    assert_is(loaded(content, **hints), matrix, rows, columns)


@pytest.mark.parametrize("labelled", [False, True])
def test_long_table_in_many_chunks_names_the_line_of_a_fault(loaded, monkeypatch, labelled):
    monkeypatch.setattr(tables, "_CELLS_AT_ONCE", 100)
    A = random_sparse(500, 6).toarray()
    lines = [f"r{i}," * labelled + ",".join(map(str, row)) for i, row in enumerate(A.tolist())]
    np.testing.assert_array_equal(gathered(loaded("\n".join(lines)).matrix), A)
    lines[432] += "x"
    with pytest.raises(InputError, match=f"line 433, column {6 + labelled}: .* not a number"):
        loaded("\n".join(lines))


@pytest.mark.parametrize(
    "content",
    [
        written(scipy.io.savemat, {"A": sp.csc_matrix(MATRIX)}, format="4"),
        written(scipy.io.savemat, {"A": MATRIX}, format="4"),
        matlab_hdf5(A=MATRIX).replace(b"MATLAB 7.3", b"MATLAB 7.0"),
        OCTAVE.format("matrix", "", "1.5 0 -2e-3\n0 40 0\n0 0 0\n7 0 8"),
        OCTAVE.format("sparse matrix", "# nnz: 5\n", FROM_ONE),
        HB.replace("(1P,3D10.3)", "(3(1PD10.3))").replace("(4I3)  ", "(2(2I3))"),
        HB.replace("(5I2)", "(5(1X,I1))"),
        hdf5({"results/A": MATRIX, "n": 3}),
        hdf5(
            parts("A", sp.csc_matrix(MATRIX)),
            A={"h5sparse_format": "csc", "h5sparse_shape": (4, 3)},
        ),
        written(
            np.savez,
            shape=(4, 3),
            **{k[1:]: v for k, v in parts("", sp.csr_matrix(MATRIX)).items()},
        ),
        zipped(("README.txt", "hello"), ("matrix.txt", MTX)),
        petsc(MATRIX)[:12] + (2**31 - 1).to_bytes(4, "big") + petsc(MATRIX)[16:],
    ],
    ids=lambda _: "",
)
def test_more_formats(loaded, content):
    assert_is(loaded(content), MATRIX)


def quadruple(x):
    """The 16 bytes of IEEE binary128."""
    bits = int(np.float64(x).view(np.uint64))
    sign, exponent, fraction = bits >> 63, (bits >> 52 & 0x7FF) - 1023, bits & (2**52 - 1)
    return (sign << 127 | (exponent + 16383) << 112 | fraction << 60).to_bytes(16, "big")


VALUES = {
    "integers": sp.diags([-1.0, 4, -1], [-1, 0, 1], (9, 9)).tocsr(),
    "ones": sp.eye(5).tocsr(),
    "scaled": sp.diags([1024.0, 4096, 1 / 3, 1 / 1024]).tocsr(),
    "random": random_sparse(20, 15).astype(np.float32).astype(float) / 3,
}


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("scalar", ["float64", "complex128", "complex64", "float128"])
def test_petsc_scalars_of_one_size_are_never_misread(loaded, scalar, values):
    A = VALUES[values].astype(np.float32) if scalar == "complex64" else VALUES[values]
    content = petsc(A, scalar=np.dtype(scalar.replace("t128", "t64")).newbyteorder(">"))
    if scalar == "float128":
        content = content[: -8 * A.nnz] + b"".join(map(quadruple, A.data))
    assert_is(loaded(content, scalar=scalar), A.toarray())
    try:
        assert_is(loaded(content), A.toarray())
    except InputError as error:
        assert scalar in ("complex64", "float128") and f"scalar={scalar!r}" in str(error)


@pytest.mark.parametrize("name", ["csr.h5ad", "csc.h5ad", "dense.h5ad"])
def test_files_that_anndata_wrote(comm, name):
    cells, genes = [f"cell{i}" for i in range(4)], ["SEPT2", "Ä1", "CD4"]
    assert_is(load(comm, str(ANNDATA / name), Hints()), MATRIX, cells, genes)
    assert_is(load(comm, str(ANNDATA / name), Hints("layers/twice")), 2 * MATRIX, cells, genes)


def test_10x_file_and_folder_have_cells_as_rows(comm, folder, on_root, loaded):
    cells, genes = ["AAAC-1", "AAAG-1", "AACT-1"], list("abcd")
    names = {"matrix/barcodes": np.bytes_(cells), "matrix/features/name": np.bytes_(genes)}
    content = hdf5(parts("matrix", sp.csc_matrix(MATRIX)) | names | {"matrix/shape": [4, 3]})
    assert_is(loaded(content), MATRIX.T, cells, genes)
    features = "".join(f"ENSG{i}\t{gene}\tGene Expression\n" for i, gene in enumerate(genes))
    files = {"matrix.mtx": MTX, "features.tsv": features, "barcodes.tsv": "\n".join(cells)}
    on_root(
        lambda: [
            (folder / f"{k}.gz").write_bytes(gzip.compress(v.encode())) for k, v in files.items()
        ]
    )
    assert_is(load(comm, str(folder), Hints()), MATRIX.T, cells, genes)


KINDS = ["Gene Expression", "Antibody Capture", "Gene Expression", "Gene Expression"]
CELLS, GENES = ["AAAC-1", "AAAG-1", "AACT-1"], list("abcd")
TEN_X = {
    "run/matrix.mtx": MTX,
    "run/features.tsv": "".join(f"E{x}\t{x}\t{k}\n" for x, k in zip(GENES, KINDS, strict=True)),
    "run/barcodes.tsv": "\n".join(CELLS),
    "run/._barcodes.tsv": "what macOS adds",
}


def anndata_file(more, attributes=None):
    frames = {"obs/_index": np.bytes_(CELLS), "var/_index": np.bytes_(GENES)}
    file = io.BytesIO(hdf5(frames | more))
    with h5py.File(file, "r+") as root:
        root["obs"].attrs["_index"] = root["var"].attrs["_index"] = "_index"
        for path, named in (attributes or {}).items():
            root[path].attrs.update(named)
    return file.getvalue()


def categorical(path, names, codes):
    return {f"{path}/categories": np.bytes_(names), f"{path}/codes": np.int8(codes)}


@pytest.mark.parametrize(
    "build",
    [
        lambda: archive(TEN_X),
        lambda: zipped(*((f"{k}.gz", gzip.compress(v.encode())) for k, v in TEN_X.items())),
        lambda: hdf5(
            parts("matrix", sp.csc_matrix(MATRIX))
            | {"matrix/shape": [4, 3], "matrix/barcodes": np.bytes_(CELLS)}
            | {"matrix/features/name": np.bytes_(GENES)}
            | {"matrix/features/feature_type": np.bytes_(KINDS)}
        ),
        lambda: anndata_file(
            {"X": MATRIX.T} | categorical("var/feature_types", KINDS[:2], [0, 1, 0, 0])
        ),
    ],
    ids=["tar", "zip", "h5", "h5ad"],
)
def test_cells_are_rows_in_every_packing_and_kinds_of_features_are_told_apart(loaded, build):
    assert_is(mixed := loaded(build()), MATRIX.T, CELLS, GENES)
    assert "3 of 'Gene Expression', 1 of 'Antibody Capture'; features=" in mixed.notes[-1]
    assert_is(loaded(build(), features=KINDS[0]), MATRIX.T[:, [0, 2, 3]], CELLS, list("acd"))
    with pytest.raises(InputError, match="it has 3 of 'Gene Expression'"):
        loaded(build(), features="Peaks")


def test_the_named_matrix_of_a_10x_archive_is_turned_too(loaded):
    assert_is(loaded(archive(TEN_X), variable="matrix.mtx"), MATRIX.T, CELLS, GENES)


def test_anndata_without_x_lists_what_it_holds(loaded):
    content = anndata_file({"obsm/X_pca": MATRIX.T})
    with pytest.raises(InputError, match="without X: choose from obsm/X_pca with variable="):
        loaded(content)
    assert_is(loaded(content, variable="obsm/X_pca"), MATRIX.T, CELLS)


def test_anndata_with_a_missing_label_and_an_odd_uns(loaded):
    odd = {f"uns/odd/{key}": [1] for key in ("data", "indices", "indptr")}
    more = {"X": MATRIX.T} | odd | categorical("obs/name", ["p", "q"], [1, -1, 0])
    content = anndata_file(more, {"obs": {"_index": "name"}})
    assert_is(loaded(content), MATRIX.T, ["q", "", "p"], GENES)


def test_a_missing_hdf5_filter_is_named(loaded):
    with h5py.File(file := io.BytesIO(), "w") as root:
        options = {"chunks": (4, 3), "compression": 32099, "allow_unknown_filter": True}
        root.create_dataset("A", (4, 3), float, **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match=r"filter 32099 .* pip install hdf5plugin"):
        loaded(file.getvalue())


RATINGS = [(10, 7, 4.5), (9, 7, 1.0), (10, 300, 2.0), (9, 12, 3.0)]


@pytest.mark.parametrize(
    ("header", "line", "user", "item"),
    [
        ("user,item,rating,timestamp", "{},{},{},1400000000", "{}", "{}"),
        ("userId,movieId,timestamp,rating", "{0},{1},1400000000,{2}", "{}", "{}"),
        ("user_id,item_id,stars,date", "{},{},{},2020-01-31", "9007199254740993{:02}", "{}"),
        ("user;item;rating;timestamp", "{};{};{};1400000000", "u{:02}", "{}"),
        ("user,item,rating,timestamp", "{},{},{},1400000000", "{}", "B{:04}"),
        ("user,item,rating,timestamp", "{},{},{},1400000000", "u{:02}", "B{:04}"),
        ("user,item,rating", "{},{},{}", "{}", "{}"),
        ("", "{}\t{}\t{}\t881250949", "{}", "{}"),
    ],
)
def test_ratings_are_not_taken_for_a_table(loaded, header, line, user, item):
    lines = (line.format(user.format(i), item.format(j), x) for i, j, x in RATINGS)
    content = "\n".join([header, *lines]).lstrip()
    with pytest.raises(InputError, match="format='table' or format='ratings'"):
        loaded(content)
    labels = [user.format(i) for i in (9, 10)], [item.format(j) for j in (7, 12, 300)]
    assert_is(loaded(content, format="ratings"), [[1, 3, 0], [4.5, 0, 2]], *labels)
    assert loaded(content, format="table").matrix.shape[0] == len(RATINGS)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0 1 2\n2 1 5\n2 2 7\n", None),
        ("0 1 2\n1 0 2\n2 1 5\n2 2 7\n", None),
        ("from,to,weight\na,b,2\nc,b,5\nc,c,7\n", list("abc")),
    ],
)
def test_undirected_edges_get_both_directions_once(loaded, content, names):
    assert_is(loaded(content, undirected=True), [[0, 2, 0], [2, 0, 5], [0, 5, 7]], names, names)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,item,rating,ts\n1,7,,14\n1,8,2,15\n2,7,3,16\n", r"line 2, column 3 .* is empty"),
        ("user,item,rating,ts\n1,7,ca. 4,14\n1,8,2,15\n2,7,3,16\n", "line 2, .* not a number"),
        ("timestamp,rating,item,user\n14,4,7,1\n15,2,8,1\n", "put the ids first"),
    ],
)
def test_faulty_ratings_are_not_misread(loaded, content, message):
    with pytest.raises(InputError, match=message):
        loaded(content, format="ratings")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("timestamp,rating,item,user\n14,4,7,1\n15,2,8,1\n", "format='table' or format='ratings'"),
        ("rating,user,item\n4.5,u1,a\n2.5,u1,b\n", "format='table' or format='ratings'"),
        ("node,weight\na,\nb,2.5\nc,3\nd,4\n", r"line 2, column 2 .* is empty"),
        ("node,weight\na,about 1.5\nb,2.5\nc,3\nd,4\n", "line 2, .* not a number"),
    ],
)
def test_doubtful_ratings_and_weights_are_not_read_as_they_stand(loaded, content, message):
    with pytest.raises(InputError, match=message):
        loaded(content)


def test_a_row_of_units_above_one_column_of_values(loaded):
    found = loaded("node,area\nname,m2\na,1.5\nb,2.5\n")
    assert_is(found, [[1.5], [2.5]], ["a", "b"], ["area"])


def test_a_table_with_two_columns_of_ids_stays_one(loaded):
    found = loaded("sample_id,batch_id,x,y\n7,1,.5,2\n9,1,3,4\n")
    assert_is(found, [[1, 0.5, 2], [1, 3, 4]], ["7", "9"], ["batch_id", "x", "y"])


def test_undirected_is_refused_where_it_cannot_hold(loaded):
    with pytest.raises(InputError, match=r"between 0 and 1 .* one weight in each direction"):
        loaded("0 1 2\n1 0 3\n", undirected=True)
    with pytest.raises(InputError, match="not a list of edges: leave out undirected="):
        loaded(MTX, undirected=True)
    directed = [[0, 1, 0], [0, 0, 0], [0, 1, 0]]
    assert_is(loaded(SNAP.format("Undirected"), undirected=False), directed)


def twice_in_a_tar():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as tar:
        for _ in range(2):
            tar.addfile(tarfile.TarInfo("A.mtx"))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ENTRIES, "format='table' or format='entries'"),
        ("i,j,x\n" + FROM_ONE.replace(" ", ","), "index_base=0 or index_base=1"),
        ("a;1,234\nb;2,345\n", "line 1: the mark in '1,234' .* decimal="),
        ("0,1,2,3\n.5,2,1,1\n3,2,1,5\n", "header=True or header=False"),
        ("".join(f"{i},.5,{i * i},2\n" for i in range(6)), "row_labels=True or row_labels=False"),
        (CSV.replace("1.5", "NaN"), r"line 2, column 2 \(größe\) is 'NaN'"),
        (CSV.replace("1.5", "about 1"), "line 2, column 2 .* not a number"),
        (CSV.replace(",0.125", ","), "line 5, column 3 .* is empty"),
        (CSV.replace("cy,", "cy,1,"), "line 4 has 5 cells"),
        (CSV.replace("4000.25", '"40,25"'), "line 3, column 3 .* decimal mark"),
        (CSV + "total,1,2,3\n", "does not hold the sums"),
        ("4 3\n" + BARE, "line 1"),
        (CSV[: CSV.index("Åsa")], "no row of numbers"),
        ("A title\n" + MTX, "banner is not on line 1"),
        (LIBSVM.replace("3:8", "3:"), "line 4: expected a label"),
        (OCTAVE.format("matrix", "", "1 2"), "cut short"),
        (zipped(("A.mtx", MTX), ("A.mtx", MTX)), "members 1, 2 are all named 'A.mtx'"),
        (zipped(("A.npy", ""), ("A.npy", "")), "all named"),
        (twice_in_a_tar(), "all named"),
        (archive({"x/A.mtx": MTX, "y/A.mtx": MTX}), "choose from x/A.mtx, y/A.mtx"),
        (zipped(("[Content_Types].xml", "")), "save the sheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_doubts_and_faults_name_their_cause(loaded, content, message):
    with pytest.raises(InputError, match=message):
        loaded(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: gzip.compress(b"\n" * 5000), "of blanks in a run"),
        (lambda: bz2.compress(b"1,2\n" * 200_000), "times its size"),
        (lambda: "1," * 2000, "a line of over"),
        (lambda: MTX.replace("café", "x" * 2000), "a line of over"),
        (lambda: "#\n" * 200 + BARE, "comment lines in a run"),
        (lambda: MTX.replace("% café\n", "%\n" * 200), "comment lines in a run"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(loaded, monkeypatch, content, message):
    lowered = {"LONGEST_LINE": 1000, "LONGEST_BLANK": 1000, "MOST_SKIPPED_LINES": 100}
    for name, limit in (lowered | {"FREELY_UNPACKED": 1e5}).items():
        monkeypatch.setattr(limits, name, limit)
    with pytest.raises(RefusedError, match=message):
        loaded(content())


@pytest.mark.one_rank
@pytest.mark.parametrize("sample", ["CSV", "GERMAN", "BARE", "LIBSVM", "SNAP", "OCTAVE", "ENTRIES"])
def test_fuzzed_text_loads_or_gets_an_input_error(tmp_path, monkeypatch, sample):
    from studies.reading import mutated

    monkeypatch.setattr("cjfeast_mpi.formats.matrices.memory_of_one_reader", lambda: 1e7)
    rng, outcomes, path = np.random.default_rng(len(sample)), set(), tmp_path / "file"
    clean = globals()[sample].format("sparse matrix", "# nnz: 5\n", FROM_ONE).encode()
    for _ in range(150):
        path.write_bytes(mutated(rng, clean))
        try:
            hints = Hints(format="entries" if sample == "ENTRIES" else None)
            matrix = load(ONE_PROCESS, str(path), hints).matrix.local
            outcomes.add(bool(np.isfinite(matrix.data).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("ending", ["mtx", "mtx.gz", "npz", "npy", "mat", "csv", "tsv", "petsc"])
def test_a_matrix_is_written_as_its_name_says(comm, folder, loaded, ending):
    source, path = loaded(CSV), folder / f"A.{ending}"
    write_as_named(path, source.matrix, source.labels)
    readers = {
        "mtx": scipy.io.mmread,
        "mtx.gz": scipy.io.mmread,
        "npz": sp.load_npz,
        "npy": np.load,
    }
    readers["mat"] = lambda name: scipy.io.loadmat(name)["A"]
    if ending in readers:
        np.testing.assert_array_equal(sp.csr_matrix(readers[ending](path)).toarray(), TABLE)
    else:
        assert_is(load(comm, str(path), Hints()), TABLE, *[ROWS, COLUMNS] * (ending != "petsc"))


def test_labels_reach_the_result_and_stay_text_in_its_tables(folder, on_root):
    text = CSV.replace("bob", "=cmd()").replace("cy", "007").replace(",b,", ",SEPT2,")
    on_root(lambda: (folder / "A.csv").write_text(text))
    result = partial_svd(load_matrix(folder / "A.csv"), largest=2, center=True)
    for _ in range(2):  # the second replaces the first
        result.save(folder / "out", csv=True)
    again = load_result(folder / "out")
    assert again.row_labels == result.row_labels == ["Åsa", "=cmd()", "007", "di"]
    assert again.column_labels == ["größe", "SEPT2", "c d"]
    U, s, Vh = result.to_numpy()
    values, scores, loadings = (
        [
            line.split(",")
            for line in (folder / f"out/{name}.csv").read_text("utf-8").splitlines()[1:]
        ]
        for name in ("values", "scores", "loadings")
    )
    assert [row[0] for row in scores] == ["Åsa", '"=""=cmd()"""', '"=""007"""', "di"]
    assert loadings[1][0] == '"=""SEPT2"""'
    expected = np.column_stack([s, result.residuals, result.variance_share]), U * s, Vh.T
    for rows, numbers in zip((values, scores, loadings), expected, strict=True):
        np.testing.assert_array_equal(np.array(rows)[:, 1:].astype(float), numbers)


def test_data_frames():
    pd = pytest.importorskip("pandas")
    columns = {"flag": [True, False, True], "n": pd.array([1, 2, 5], "Int64"), "x": [0.5, 1, 2]}
    frame = pd.DataFrame(columns, index=list("abc"))
    result = partial_svd(frame, largest=3, memory="4G")
    np.testing.assert_allclose(result.s, np.linalg.svd([[1, 1, 0.5], [0, 2, 1], [1, 5, 2]])[1])
    assert (result.row_labels, result.column_labels) == (list("abc"), list(columns))
    with pytest.raises(InputError, match="'kind' are not numeric"):
        partial_svd(frame.assign(kind="p"), largest=1)
    with pytest.raises(InputError, match="row 1, column 1"):
        partial_svd(frame.assign(n=pd.array([1, None, 5], "Int64")), largest=1)
