"""The test problems: the six of Jia and Zhang's paper, with its parameters, and a large one."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import gallery
from cjfeast_mpi.formats.matrices import read_matrix
from cjfeast_mpi.parallel.one_process import ONE_PROCESS

TOL = 1e-14
REPEATS = 30  # or as many as start within the seconds below; the fastest counts
SECONDS_OF_REPEATS = 4  # the same for us and for a peer, or the fastest run favours one


@dataclass(frozen=True)
class Problem:
    name: str
    interval: tuple[float, float]
    count: int
    norm: float
    subspace: int = 0
    degrees: dict[str, int] = field(default_factory=dict)
    iterations: dict[str, int] = field(default_factory=dict)  # to converge, or shown in a figure
    count_above: float = 0.0  # values below it are within rounding of the left end

    @property
    def reaches_tiny_values(self) -> bool:
        return self.interval[0] < 1e-4 * self.norm

    def source(self, folder: Path | None) -> str:
        if self.name.startswith(gallery.PREFIX):
            return self.name
        files = sorted(folder.glob(f"{self.name}[._]*")) if folder else []
        if not files:
            raise SystemExit(f"no file named {self.name}.*: give --matrices, a folder that has it")
        return str(files[0])

    def label(self, folder: Path | None) -> str:
        return self.name + " (rebuilt)" * ("rebuilt" in Path(self.source(folder)).name)

    def load(self, folder: Path | None) -> sp.csr_matrix:
        return self.read(self.source(folder))

    @staticmethod
    def read(source: str) -> sp.csr_matrix:
        return read_matrix(ONE_PROCESS, source).local

    def paper_options(self, method: str) -> dict[str, Any]:
        return {"degree": self.degrees[method], "subspace": self.subspace, "norm": self.norm}


def _both(augmented: int, cross: int) -> dict[str, int]:
    return {"augmented": augmented, "cross": cross}


def from_gallery(name: str, a: float, b: float) -> Problem:
    values = gallery.model(name).singular_values()
    return Problem(name, (a, b), int(((values >= a) & (values <= b)).sum()), float(values.max()))


PAPER = [
    Problem("GL7d12", (11, 12), 17, 14.337843, 21, _both(698, 276), _both(6, 7)),
    Problem("flower_5_4", (4.1, 4.3), 137, 5.525745, 165, _both(928, 365), _both(8, 11)),
    Problem("rel8", (13, 14), 13, 18.27332, 15, _both(561, 222), _both(17, 20)),
    Problem("3elt_dual", (1e-11, 0.1), 171, 2.996355, 189, _both(918, 364), _both(15, 15)),
    Problem("barth5", (1e-8, 0.1), 819, 4.227673, 983, _both(1453, 576), _both(10, 10)),
    Problem(
        "big_dual", (1e-14, 0.1), 428, 2.9978, 519, _both(918, 591), _both(10, 10), 1.5e-13
    ),
]  # fmt: skip
LARGE = from_gallery("gallery:gradient3d:101", 0.02, 0.1)
LARGE_PLANE = from_gallery("gallery:gradient2d:1001", 0.002, 0.015)
NARROW = from_gallery("gallery:gradient2d:1001", 0, 0.019)


def quality(
    problem: Problem, A: sp.csr_matrix, s: np.ndarray, U: np.ndarray, V: np.ndarray
) -> dict[str, float]:
    """An answer's count, residual and loss of orthogonality, by SciPy alone."""
    residuals = [
        np.hypot(np.linalg.norm(A @ v - sigma * u), np.linalg.norm(A.T @ u - sigma * v))
        for sigma, u, v in zip(s, U.T, V.T, strict=True)
    ]
    loss = max(abs(X.T @ X - np.eye(len(s))).max(initial=0.0) for X in (U, V))
    return {
        "count": int((s >= problem.count_above).sum()),
        "residual": float(max(residuals, default=0.0) / problem.norm),
        "orthogonality": float(loss),
    }
