import numpy as np
from cjfeast_mpi import partial_svd

X = np.random.default_rng(0).normal(size=(5000, 200)).astype(np.float32)
result = partial_svd(X, largest=10, center=True)
U, s, loadings = result.to_numpy()
scores = U * s
from cjfeast_mpi import PCA

pca = PCA(n_components=0.2, whiten=True).fit(X)  # as many as explain a fifth of the variance
assert pca.explained_variance_ratio_.sum() >= 0.2
assert pca.inverse_transform(pca.transform(X)).shape == X.shape
