"""The readers: time at ten times the size, hostile files under a memory cap, and fuzzing."""

import argparse
import bz2
import gzip
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cjfeast_mpi import InputError
from cjfeast_mpi.formats import matrices
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

from .processes import print_table

_BANNER = "%%MatrixMarket matrix coordinate real general\n"
_CAP = 2 << 30  # bytes of address space
_JUNK = list('019 -.,;:e\n\r\t"%#()') + ["1e999", "nan", "٣", "²", "9" * 30, "\ufeff"]  # noqa: RUF005


def mutated(rng: np.random.Generator, clean: bytes) -> bytes:
    content = bytearray(clean)
    for _ in range(rng.integers(1, 4)):
        at, removed = rng.integers(len(content) + 1), rng.choice([0, 1, 1, 1, 4, 1000])
        junk = rng.bytes(1) if rng.random() < 0.3 else rng.choice(_JUNK).encode()
        content[at : at + removed] = junk * rng.choice([0, 1, 1, 1, 20])
    return bytes(content)


def _texts(entries: int) -> dict[str, Callable[[], str]]:
    x, rows = np.random.default_rng(0).random(entries).round(6).tolist(), entries // 50

    def lines(front: str, cell: Callable[[int, float], str], separator: str) -> str:
        cells = (separator.join(map(cell, range(50), x[50 * i : 50 * i + 50])) for i in range(rows))
        return "".join(f"{front.format(i)}{row}\n" for i, row in enumerate(cells))

    def listed(base: int) -> str:
        return "".join(f"{k // 50 + base} {k % 50 + base} {v}\n" for k, v in enumerate(x))

    return {
        "CSV": lambda: lines("", lambda _, v: str(v), ","),
        "CSV with labels and decimal commas": lambda: lines(
            "r{};", lambda _, v: str(v).replace(".", ","), ";"
        ),
        "list of entries": lambda: "i j value\n" + listed(0),
        "libsvm": lambda: lines("1 ", lambda j, v: f"{j + 1}:{v}", " "),
        "Matrix Market": lambda: f"{_BANNER}{rows} 50 {entries}\n" + listed(1),
        "Octave": lambda: (
            f"# name: A\n# type: sparse matrix\n# nnz: {entries}\n# rows: {rows}\n# columns: 50\n"
            + listed(1)
        ),
    }


def growth(path: Path, entries: int) -> None:
    rows = []
    for name in _texts(0):
        seconds = []
        for size in (entries, 10 * entries):
            path.write_text(_texts(size)[name]())
            before = time.perf_counter()
            assert matrices.read_matrix(ONE_PROCESS, str(path)).shape == (size // 50, 50)
            seconds.append(time.perf_counter() - before)
        rows.append([name, *(f"{x:.2g}" for x in seconds), f"{seconds[1] / seconds[0]:.1f}"])
    print_table("Reading", ["format", f"{entries:,} entries, s", "ten times that", "ratio"], rows)


def hostile(path: Path) -> None:
    import resource  # which Windows lacks

    files = {
        "gzip of 1 GB of blank lines": lambda: gzip.compress(b"\n" * 10**7) * 100,
        "the same after a Matrix Market header": lambda: (
            gzip.compress(f"{_BANNER}1 1 1\n".encode()) + gzip.compress(b"\n" * 10**7) * 100
        ),
        "bzip2 of 10 GB of rows": lambda: bz2.compress(b"1,2,3,4\n" * 10**6) * 1250,
        "one line of 200 MB": lambda: b"1," * 10**8,
        "the same in Matrix Market": lambda: f"{_BANNER}1 1 1\n".encode() + b"1 " * 10**8,
        "an index of 10¹⁵": lambda: b"i j x\n0 1000000000000000 1\n",
    }
    rows = []
    for name, content in files.items():
        path.write_bytes(content())
        before = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "cjfeast_mpi", "solve", path, "--largest", "1"],
            capture_output=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (_CAP, _CAP)),
        )
        rows.append([name, done.returncode, f"{time.perf_counter() - before:.1f}"])
    print_table("Past the limits", ["file", "status", "s"], rows)


def fuzz(path: Path, count: int) -> None:
    matrices.memory_of_one_reader = lambda: 1e7
    matrices.memory_per_rank = lambda _: 1e7
    samples = [text().replace("0.", "").encode()[:400] for text in _texts(100).values()]
    samples += [
        b'T\n\n,a,b\nx,"1,5",2\ny,3,4\n',
        b"# Nodes: 3 Edges: 2\n1\t2\n3\t2\n",
        b"1 1:2\n0 2:1\n",
    ]
    samples += [b"# name: A\n# type: complex matrix\n# rows: 1\n# columns: 2\n(1,2) (3,4)\n"]
    rng, tally = np.random.default_rng(0), Counter[str]()
    for index in range(count):
        path.write_bytes(content := mutated(rng, samples[index % len(samples)]))
        try:
            matrices.read_matrix(ONE_PROCESS, str(path)).local.check_format()
            tally["a matrix"] += 1
        except InputError:
            tally["one error"] += 1
        except Exception as error:
            tally["A FAULT"] += 1
            print(repr(error), content, file=sys.stderr)
    print(dict(tally))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/study reading", description=__doc__)
    parser.add_argument("--entries", type=int, default=1_000_000, help="of the smaller files")
    parser.add_argument("--mutations", type=int, default=20_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.entries:
            growth(Path(folder, "file"), arguments.entries)
            hostile(Path(folder, "file"))
        fuzz(Path(folder, "file"), arguments.mutations)
