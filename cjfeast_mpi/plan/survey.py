"""What planning learns of a matrix, whatever the goal. Each part is found when first needed."""

from dataclasses import dataclass, field
from functools import cached_property

from ..operators.norm import Norm
from ..pencils.frames import Frame
from .analysis import Analysis
from .symmetry import Symmetry, is_hermitian, symmetry_of


@dataclass
class Survey:
    """Of the norm's operator. The methods are collective."""

    norm: Norm
    memory: float  # bytes per rank
    frame: Frame | None = None  # of an eigenproblem
    _analyses: dict[frozenset[str], Analysis] = field(default_factory=dict)

    @cached_property
    def symmetry(self) -> Symmetry | None:
        if self.frame:
            return None if self.frame.is_two_sided else Symmetry(1, 0.0, True)
        operator, seed = self.norm.operator, self.norm.seed
        return symmetry_of(operator, self.norm.bound, seed) if is_hermitian(operator) else None

    def analysis(self, forms: set[str], counted: bool) -> Analysis:
        """Of the fill. Once it has been `counted`, which takes an ordering, the count stands."""
        operator, known = self.norm.operator, self._analyses.get(key := frozenset(forms))
        if not known or (counted and not known.is_counted):
            self._analyses[key] = Analysis.of(operator, forms, self.memory, counted)
        return self._analyses[key]
