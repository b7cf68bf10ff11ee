"""The modes of a free steel bar, assembled by scikit-fem. Its stiffness is singular."""

import numpy as np
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from cjfeast_mpi import partial_eigh

LENGTH, WIDTH, YOUNG, DENSITY = 1.0, 0.05, 210e9, 7850.0

across = np.linspace(0, WIDTH, 3)
mesh = skfem.MeshHex.init_tensor(np.linspace(0, LENGTH, 21), across, across)
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHexS2()), intorder=5)
K = linear_elasticity(*lame_parameters(YOUNG, 0.3)).assemble(basis)
M = skfem.BilinearForm(lambda u, v, _: DENSITY * dot(u, v)).assemble(basis)

modes = partial_eigh(K, M, lowest=10)
hertz = np.sqrt(abs(modes.w)) / (2 * np.pi)

# A slender beam bends first at 4.730²/(2πL²) times √(EI/ρA), in each of two directions.
slender = 4.730**2 / (2 * np.pi * LENGTH**2) * np.sqrt(YOUNG * WIDTH**2 / 12 / DENSITY)
print(f"{(hertz < 1).sum()} rigid motions")
print(f"bending at {hertz[6]:.1f} and {hertz[7]:.1f} Hz; a slender beam has {slender:.1f} Hz")
