"""HDF5 files whose values lie elsewhere or are packed, and datasets that stay in their files."""

import gzip
import os
import tracemalloc

import h5py
import numpy as np
import pytest
from studies.models import table
from support import needs_posix
from test_formats import gathered

from cjfeast_mpi import InputError, count_interval, partial_svd
from cjfeast_mpi.formats.arrays import open_array
from cjfeast_mpi.formats.hints import Hints
from cjfeast_mpi.formats.matrices import load

X = np.arange(1.0, 61).reshape(12, 5) ** 0.5
VALUES = np.linalg.svd(X, compute_uv=False)


def written(path, **members):
    with h5py.File(path, "w") as file:
        file.update(members)
    return path


def assert_read(comm, path, matrix=X, **hints):
    """By both readers: that of all commands, and that which leaves an array in its file."""
    np.testing.assert_allclose(gathered(load(comm, str(path), Hints(**hints)).matrix), matrix)
    np.testing.assert_allclose(np.asarray(open_array(comm, str(path), Hints(**hints))[0]), matrix)


def assert_refused(comm, path, message):
    assert open_array(comm, str(path), Hints()) is None
    with pytest.raises(InputError, match=message):
        load(comm, str(path), Hints())


@pytest.fixture
def virtual(folder, on_root):
    def write():
        layout = h5py.VirtualLayout(X.shape, float)
        for name, rows in (("a.h5", slice(0, 7)), ("b.h5", slice(7, 12))):
            written(folder / name, part=X[rows])
            layout[rows] = h5py.VirtualSource(name, "part", X[rows].shape)
        with h5py.File(folder / "whole.h5", "w") as file:
            file.create_virtual_dataset("X", layout)

    on_root(write)
    return folder / "whole.h5"


def test_a_virtual_dataset_has_the_values_of_its_sources(comm, virtual):
    assert_read(comm, virtual)
    with h5py.File(virtual, locking=False) as file:
        assert count_interval(file["X"], 0.9 * VALUES[1], np.inf).estimate == 2


@pytest.mark.parametrize("lacking", ["file", "dataset"])
def test_a_missing_source_is_named(comm, virtual, on_root, lacking):
    source = virtual.with_name("b.h5")
    on_root(source.unlink if lacking == "file" else lambda: written(source, other=X))
    assert_refused(comm, virtual, r"part in b\.h5, which is missing")
    with h5py.File(virtual, locking=False) as file, pytest.raises(InputError, match="missing"):
        partial_svd(file["X"], largest=1)


def test_a_packed_virtual_dataset_is_refused(comm, virtual, on_root):
    packed = virtual.with_name("whole.h5.gz")
    on_root(lambda: packed.write_bytes(gzip.compress(virtual.read_bytes())))
    assert_refused(comm, packed, "unpack it")


@pytest.mark.parametrize("kind", ["external", "soft", "two names", "committed type", "cycle"])
def test_links_and_committed_types(comm, folder, on_root, kind):
    members = {
        "external": {"X": h5py.ExternalLink("other.h5", "values"), "other": 2 * X},
        "soft": {"hidden/values": X, "X": h5py.SoftLink("/hidden/values"), "other": 2 * X},
        "two names": {"A": X, "alias": h5py.SoftLink("/A")},
        "committed type": {"X": X, "type": np.dtype("f8")},
        "cycle": {"group/A": X, "group/up": h5py.SoftLink("/group")},
    }[kind]
    on_root(lambda: (written(folder / "other.h5", values=X), written(folder / "A.h5", **members)))
    assert_read(comm, folder / "A.h5")


def test_a_broken_link_does_not_leave_another_matrix_to_be_solved(comm, folder, on_root):
    on_root(lambda: written(folder / "A.h5", X=h5py.ExternalLink("gone.h5", "X"), other=2 * X))
    assert_refused(comm, folder / "A.h5", "its X is a link")
    assert_read(comm, folder / "A.h5", 2 * X, variable="other")


def test_packed_integers_are_unpacked(comm, folder, on_root):
    def write():
        with h5py.File(folder / "A.nc", "w") as file:
            file["t"] = np.rint((X - 5) * 1000).astype("i2")
            file["t"].attrs.update(
                scale_factor=[1e-3], add_offset=[5.0], _FillValue=np.int16(-9999)
            )

    on_root(write)
    assert_read(comm, folder / "A.nc", np.rint(X * 1000) / 1000)


NETCDF = {
    "packed": ("i2", {"scale_factor": 1e-3, "add_offset": 5.0}, -9999),
    "unsigned": ("i2", {"scale_factor": 1.5e-4, "_Unsigned": "true"}, -1),
    "marked": ("f4", {}, -9999),
    "default mark": ("f8", {}, None),
    "missing value": ("f8", {"missing_value": -1.0}, None),
}


@pytest.mark.one_rank
@pytest.mark.parametrize("kind", NETCDF)
@pytest.mark.parametrize("has_gap", [False, True])
def test_netcdf_variables_are_read_as_netcdf_reads_them(comm, folder, kind, has_gap):
    netcdf, path = pytest.importorskip("netCDF4"), folder / "A.nc"
    dtype, attributes, mark = NETCDF[kind]
    with netcdf.Dataset(path, "w") as file:
        axes = [file.createDimension(name, size) for name, size in zip("tx", X.shape, strict=True)]
        variable = file.createVariable("v", dtype, axes, fill_value=mark)
        variable.setncatts(attributes)
        variable[:] = np.ma.masked_array(X, has_gap * (X[3, 2] == X))
    with netcdf.Dataset(path) as file:
        values = np.ma.filled(file["v"][:], np.nan)
        if has_gap:
            with pytest.raises(InputError, match="masked entries"):
                partial_svd(file["v"], largest=2)
        else:
            np.testing.assert_allclose(partial_svd(file["v"], largest=2).s, VALUES[:2], rtol=1e-3)
    assert_read(comm, path, values)
    if has_gap:
        with pytest.raises(InputError, match="first at row 3, column 2"):
            partial_svd(open_array(comm, str(path), Hints())[0], largest=2)


@pytest.mark.one_rank
@pytest.mark.parametrize("chunks", [None, (500, 100)])
def test_an_open_dataset_is_not_copied(folder, chunks):
    A = table(30_000, 100)
    with h5py.File(folder / "A.h5", "w") as file:
        file.create_dataset("X", data=A, chunks=chunks)
    partial_svd(A[:500], largest=2)  # so that no import counts
    with h5py.File(folder / "A.h5") as file:
        tracemalloc.start()
        result = partial_svd(file["X"], largest=2, memory="30M")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < A.nbytes / 2
    np.testing.assert_allclose(result.s, np.linalg.svd(A, compute_uv=False)[:2])


@needs_posix("the replacing of an open file")
@pytest.mark.one_rank
@pytest.mark.parametrize("change", ["chdir", "replace"])
def test_an_open_dataset_stays_itself_when_its_name_is_another_files(folder, monkeypatch, change):
    (folder / "elsewhere").mkdir()
    other = written(folder / "elsewhere/A.h5", X=2 * X)
    monkeypatch.chdir(folder)
    with h5py.File(written("A.h5", X=X)) as file:
        os.chdir(other.parent) if change == "chdir" else os.replace(other, "A.h5")
        np.testing.assert_allclose(partial_svd(file["X"], largest=2).s, VALUES[:2])
