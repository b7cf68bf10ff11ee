"""The SVD itself: what a question selects, and accurate triplets from a subspace."""
