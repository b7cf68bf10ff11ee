"""The arrays that the kernel works on."""

from dataclasses import dataclass

import numpy as np

FORWARD, ADJOINT, NORMAL, SINGLE_NORMAL = range(4)
WIDEST_PANEL = 16


@dataclass(frozen=True)
class Panels:
    """The state of one recurrence; `Recurrence` in kernel.c."""

    even: np.ndarray
    odd: np.ndarray
    total: np.ndarray
    product: np.ndarray | None
    dots: np.ndarray | None
    steps: np.ndarray


@dataclass(frozen=True)
class Centring:
    """A NORMAL product takes left·shift off A·source, and adds leftᵀ times the rest to `sums`."""

    left: np.ndarray  # real, a number for each row
    shift: np.ndarray  # these two are as wide as the panels
    sums: np.ndarray


def lanes(block: np.ndarray) -> int:
    """The doubles in one row of a block."""
    return block.shape[1] * block.itemsize // 8


def panel_width(block: np.ndarray) -> int:
    """The next power of two."""
    return 1 << max(lanes(block) - 1, 0).bit_length()


def column_major(block: np.ndarray) -> np.ndarray:
    """The block itself if its columns are contiguous, else such a copy."""
    return block if block.strides[0] == block.itemsize else np.asfortranarray(block)


def new_panel(rows: int, width: int) -> np.ndarray:
    """Zeros, aligned so that no row straddles a cache line."""
    storage = np.zeros(rows * width + 8)
    offset = -storage.ctypes.data % 64 // 8
    return storage[offset : offset + rows * width].reshape(rows, width)
