"""Kill checkpointed jobs at random moments, resume them on other rank counts, check the answers."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy.linalg import eigvalsh

from cjfeast_mpi import gallery, load_result

from .models import jacobian, ratings
from .pencil_models import box, disordered, solid
from .random_pencils import Case

# Each takes about a second: every route, and every kind of question.
JOBS = [
    "gradient2d:70 --interval 0 0.5 --slices 3 --factor no",
    "gradient2d:90 --smallest 60 --factor yes",
    "laplacian2d:60 --nearest 40 --target 3 --factor yes",
    "laplacian3d:22 --smallest 44 --factor no",
    "gradient2d:110 --largest 40",
    "ring:3000 --interval 1 1.1 --slices 2 --factor yes",
    "planted:9000 --nearest 40 --target 0.5 --factor no",
    "gradient2d:60 --below 0.15",
    "laplacian2d:70 --above 0.97",
    "laplacian2d:70 --energy 0.04",
    "gradient2d:36 --interval 0.5 0.8 --method augmented",
    "gradient2d:44 --interval 1 1.1 --method cross",
    "gradient2d:80 --largest 30 --center",
    # The ways in which ranks share a solve: by slices of a count, by columns, by whole factors
    # of a singular matrix, and with whole short vectors.
    "gradient2d:60 --smallest 150 --slices 3 --factor yes",
    "gradient2d:70 --nearest 70 --target 1 --factor yes --groups 1",
    "jacobian --smallest 70 --factor yes --groups 1",
    "ratings --largest 60 --groups 1",
    # Eigenproblems: from a free body's zeros, in slices, by a polynomial, and inside the spectrum.
    "free --lowest 70",
    "membrane --nearest 200 --target 300 --slices 3",
    "membrane --lowest 24 --factor no",
    "disordered --highest 50 --factor no",
    "disordered --nearest 90 --target 0.3 --factor yes",
]
_PENCILS = {
    "free": lambda: solid(14, 7, 6, is_clamped=False),
    "membrane": lambda: box(56, 50),
    "disordered": lambda: disordered(56, 50),
}
_FILES = {"jacobian": lambda: jacobian(45, 40), "ratings": lambda: ratings(40_000, 900, 900_000)}


@cache
def _matrix_and_values(name: str) -> tuple[sp.csr_matrix, np.ndarray]:
    if name in _FILES:
        A = _FILES[name]()
        return A, np.linalg.svd(np.linalg.qr(A.toarray(), "r"), compute_uv=False)
    model = gallery.model(gallery.PREFIX + name)
    return model.rows(0, model.shape[0]), gallery.exact_values(gallery.PREFIX + name, 0, np.inf)


@cache
def _pencil(name: str) -> Case:
    A, M = _PENCILS[name]()
    return Case(A, M, eigvalsh(A.toarray(), None if M is None else M.toarray()), [name])


def _command_for(name: str, folder: str) -> list[str]:
    def saved(label: str, matrix: sp.csr_matrix) -> str:
        sp.save_npz(path := f"{folder}/{label}.npz", matrix, compressed=False)
        return path

    if name in _PENCILS:
        A, M = _pencil(name).A, _pencil(name).M
        mass = [] if M is None else ["--mass", saved("M", M)]
        return ["eig", saved("A", A), *mass, "--method", "lanczos"]
    is_file = name in _FILES
    return ["solve", saved("A", _matrix_and_values(name)[0]) if is_file else gallery.PREFIX + name]


def expected_values(name: str, asked: dict[str, str], interval: list[float]) -> np.ndarray:
    A, s = _matrix_and_values(name)
    if "--center" in asked:
        mean = np.ravel(A.mean(0))
        gram = spla.LinearOperator(
            (len(mean),) * 2, lambda x: A.T @ (A @ x) - A.shape[0] * mean * (mean @ x), dtype=float
        )
        s = np.sqrt(spla.eigsh(gram, 60, which="LA", ncv=200)[0][::-1])
    if interval:
        return s[(s >= interval[0]) & (s <= interval[1])]
    if k := asked.get("--smallest") or asked.get("--nearest"):
        return s[np.sort(np.argsort(abs(s - float(asked.get("--target", 0))))[: int(k)])]
    if "--below" in asked or "--above" in asked:
        return s[
            (s <= float(asked.get("--below", 1)) * s[0])
            & (s >= float(asked.get("--above", 0)) * s[0])
        ]
    if "--energy" in asked:
        return s[: np.searchsorted(np.cumsum(s**2), float(asked["--energy"]) * (s @ s)) + 1]
    return s[: int(asked["--largest"])]


def is_right(words: list[str], folder: Path) -> bool:
    name, asked = words[0], dict(zip(words, [*words[1:], ""], strict=True))
    if name in _PENCILS:
        question = {words[1][2:]: int(words[2]), "target": float(asked.get("--target", 0))}
        return not replace(_pencil(name), question=question).faults(load_result(folder))
    interval = list(map(float, words[2:4])) if words[1] == "--interval" else []
    (A, values), (s, U, V) = _matrix_and_values(name), (np.load(folder / f"{x}.npy") for x in "sUV")
    exact = expected_values(name, asked, interval)
    mean = np.ravel(A.mean(0)) * ("--center" in asked)
    errors = [A @ V - mean @ V - U * s, A.conj().T @ U - np.outer(mean, U.sum(0)) - V * s]
    is_orthonormal = all(abs(X.conj().T @ X - np.eye(len(s))).max() < 2e-11 for X in (U, V))
    if len(s) != len(exact) or not is_orthonormal:
        return False
    return all(abs(x).max() < 1.5e-12 * values[0] for x in (s - exact, *errors))


def _ranks_of(process: subprocess.Popen[str]) -> list[int]:
    """The leaves of its tree of processes."""
    parents = {}
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(status.parent.name)] = int(status.read_text().rpartition(")")[2].split()[1])

    def leaves(pid: int) -> list[int]:
        children = [child for child, parent in parents.items() if parent == pid]
        return [leaf for child in children for leaf in leaves(child)] or [pid]

    return leaves(process.pid)


def started(
    command: list[str], ranks: int, **more: object
) -> tuple[subprocess.Popen[str], list[int]]:
    """The launcher, once it has a plan, and the ids of its ranks."""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    process = subprocess.Popen([*launcher, *command], text=True, **pipes, **more)
    line = ""
    while not line.startswith("plan:"):
        line = process.stderr.readline()
        assert line, "it ended without a plan"
    return process, _ranks_of(process) if ranks > 1 else [process.pid]


def trial(seed: int, most_ranks: int = 3, **more: object) -> str:
    """One job, killed once and then finished on another number of ranks."""
    rng, words = np.random.default_rng(seed), JOBS[seed % len(JOBS)].split()
    first, second = (rng.permutation(most_ranks)[[0, -1]] + 1).tolist()
    pause = rng.uniform(0.05, 0.8)
    while True:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "cjfeast_mpi", *_command_for(words[0], folder)]
            command += [*words[1:], "--checkpoint", f"{folder}/saved", "--out", f"{folder}/out"]
            process, ids = started([*command, "--checkpoint-every", "0.03"], first, **more)
            time.sleep(pause)
            for victim in ids if rng.random() < 0.5 else [rng.choice(ids)]:
                with suppress(ProcessLookupError):
                    os.kill(victim, signal.SIGKILL)
            process.communicate(timeout=60)
            if process.returncode == 0:  # too late
                pause /= 2
                continue
            had_state = any(Path(folder).glob("saved/slice-*"))
            process = started(command, second, **more)[0]
            errors = process.communicate(timeout=120)[1]
            if process.returncode or not is_right(words, Path(folder, "out")):
                return f"WRONG: seed {seed}, {words}, on {first} and {second} ranks: {errors}"
            return "right, from a saved state" if had_state else "right, from the plan"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/study kills", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    tally = Counter(map(trial, range(parser.parse_args().count)))
    print(dict(tally))
    sys.exit(any(outcome.startswith("WRONG") for outcome in tally))
