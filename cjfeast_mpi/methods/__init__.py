"""The ways to solve one slice: Lanczos on a filter, the paper's subspace iteration, and LAPACK."""
