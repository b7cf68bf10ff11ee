"""Run the main job on the installed package, and fail unless the compiled kernel did it."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import svd_interval

n = 2000
result = svd_interval(sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)), 0.5, 0.6, factor="no")
exact = 2 * np.sin(np.arange(n - 1, 0, -1) * np.pi / (2 * n))
np.testing.assert_allclose(result.s, exact[(exact >= 0.5) & (exact <= 0.6)], rtol=0, atol=1e-11)
assert result.converged and result.report["kernel"] != "scipy", result.notes
print(f"{len(result)} values are right, on the kernel {result.report['kernel']}")
