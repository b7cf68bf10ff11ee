"""Products with a large banded matrix of few entries, a window of its columns at a time.

Whole panels would take longer to pack than to multiply. A window's stay in the cache.
"""

import ctypes
from functools import cache

import numpy as np

from .. import threads
from . import compiled, fallback
from .arrays import FORWARD, lanes, new_panel, panel_width

_WINDOW_ROWS = 2048  # 256 to 4,096 do about as well
_FEWEST_COLUMNS, _MOST_ENTRIES_PER_COLUMN = 10_000, 10


class Band:
    def __init__(self, csr: compiled.Csr, windows: np.ndarray) -> None:
        """The `windows` are those of kernel.c."""
        self.csr, self.windows = csr, windows
        # Each thread has a source and a target, and is known by its first window.
        self._panels = cache(lambda _, width: new_panel(4 * _WINDOW_ROWS, width))

    def multiply(self, mode: int, V: np.ndarray, W: np.ndarray) -> None:
        """W = AV, AᴴV or AᴴAV."""
        width, (_, firsts, lasts) = panel_width(V), self.windows.T
        head = self.csr.path, ctypes.addressof(self.csr), self.windows.ctypes.data, len(firsts)
        blocks = V.ctypes.data, V.strides[1] // 8, W.ctypes.data, W.strides[1] // 8
        form = mode, *blocks, lanes(V), V.dtype.kind == "c", width

        def share(own: slice) -> None:
            # A thread repeats the earlier windows that add to its own columns.
            reaching = np.count_nonzero(lasts[: own.start] > firsts[own.start]) * (mode != FORWARD)
            source, target = np.split(self._panels(own.start, width), 2)
            span = own.start - int(reaching), own.start, own.stop
            panels = source.ctypes.data, target.ctypes.data
            compiled.library.multiply_banded(*head, *span, *form, *panels)

        size = min(threads.worth_using(len(self.csr.data) * width), len(firsts))
        threads.over([len(firsts) * member // size for member in range(size + 1)], share)


def band_of(csr: compiled.Csr | fallback.Csr) -> Band | None:
    """None if it would not pay: if a window outgrows its panels, or if they overlap much."""
    if not isinstance(csr, compiled.Csr):
        return None
    (starts, indices, _), columns = csr.arrays, csr.shape[1]
    if columns <= _FEWEST_COLUMNS or not 0 < starts[-1] < _MOST_ENTRIES_PER_COLUMN * columns:
        return None
    indices, runs = indices[: starts[-1]], starts[::_WINDOW_ROWS]
    runs = runs[runs < len(indices)]  # the last run takes the empty rows at the end
    last_rows = np.append(np.arange(1, len(runs)) * _WINDOW_ROWS, len(starts) - 1)
    first = np.minimum.accumulate(np.minimum.reduceat(indices, runs)[::-1])[::-1]
    last = np.maximum.accumulate(np.maximum.reduceat(indices, runs).astype(np.int64)) + 1
    first, last[-1] = np.minimum(first, np.append(0, last[:-1])), columns  # to leave no column out
    is_banded = (last - first).max() <= 2 * _WINDOW_ROWS and (last - first).sum() < 1.5 * columns
    return Band(csr, np.column_stack([last_rows, first, last])) if is_banded else None
