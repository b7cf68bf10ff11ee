"""What planning learns of a matrix, whatever the goal. Each part is found when first needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..operators.norm import Norm
from ..parallel.keys import key_of
from ..pencils.frames import Frame
from .analysis import Analysis
from .pivots import Pivots
from .symmetry import Symmetry, is_hermitian, symmetry_of

Analyses = dict[frozenset[str], Analysis]  # by their forms


@dataclass
class Survey:
    """Of the norm's operator. The methods are collective."""

    norm: Norm
    memory: float  # bytes per rank
    analyses: Analyses  # they hold for any order of the matrix, and in any frame
    key: Callable[[], int]  # of the call's random vectors
    frame: Frame | None = None  # of an eigenproblem
    # Where its least values stand apart: some of them, and about how many lie up to each.
    sparse_end: tuple[np.ndarray, np.ndarray] | None = None
    pivots: Pivots | None = None

    @cached_property
    def symmetry(self) -> Symmetry | None:
        if self.frame:
            return None if self.frame.is_two_sided else Symmetry(1, 0.0, True)
        if not is_hermitian(operator := self.norm.operator):
            return None
        return symmetry_of(operator, self.norm.bound, key_of(self.key(), "symmetry"))

    def analysis(self, forms: set[str], counted: bool) -> Analysis:
        """Of the fill. Once it has been `counted`, which takes an ordering, the count stands."""
        operator, known = self.norm.operator, self.analyses.get(key := frozenset(forms))
        if not known or (counted and not known.is_counted):
            self.analyses[key] = Analysis.of(operator, forms, self.memory, counted)
        return self.analyses[key]
