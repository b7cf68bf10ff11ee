"""Principal components of a sparse table of counts: 6,000 cells of 5 types, by 2,000 genes."""

import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import partial_svd

rng = np.random.default_rng(0)
types = rng.integers(5, size=6000)
rates = rng.gamma(0.3, 0.2, size=(5, 2000))
counts = sp.csr_matrix(rng.poisson(rates[types]))

result = partial_svd(counts.log1p(), largest=10, center=True)  # the table stays sparse
U, s, loadings = result.to_numpy()
strong = int(np.argmax(s[:-1] / s[1:])) + 1
share = result.variance_share[:strong].sum()
print(f"{strong} components stand out, with {share:.1%} of the variance")

scores = (U * s)[:, :strong]
centres = np.array([scores[types == kind].mean(0) for kind in range(5)])
nearest = np.linalg.norm(scores[:, None] - centres, axis=2).argmin(1)
print(f"{(nearest == types).mean():.1%} of the cells lie nearest the centre of their own type")
