"""Exact principal components of an AnnData, stored where scanpy's next steps look for them.

After this, `scanpy.pp.neighbors(adata)` and `scanpy.pl.pca_variance_ratio(adata)` work as they
do after `scanpy.pp.pca`.
"""

import anndata
import numpy as np
import scipy.sparse as sp

from cjfeast_mpi import partial_svd


def add_pca(adata: anndata.AnnData, components: int = 50) -> None:
    """The AnnData may be in memory, or backed by its file."""
    result = partial_svd(adata, largest=components, center=True, tol=1e-5)
    U, s, Vh = result.to_numpy()
    adata.obsm["X_pca"] = (U * s).astype(np.float32)
    adata.varm["PCs"] = Vh.T
    adata.uns["pca"] = {
        "params": {"zero_center": True},
        "variance": s**2 / (adata.n_obs - 1),
        "variance_ratio": result.variance_share,
    }


rng = np.random.default_rng(0)
types = rng.integers(5, size=3000)
counts = rng.poisson(rng.gamma(0.3, 0.2, size=(5, 1000))[types])
adata = anndata.AnnData(sp.csr_matrix(np.log1p(counts), dtype=np.float32))

add_pca(adata, 20)
print(adata)
