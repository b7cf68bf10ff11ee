"""A Hermitian eigenproblem as the solvers see it: a semidefinite operator in an inner product.

inputs      checks A and M, and lays them out alike
reduction   scales them, and finds the pair (B, W) with a definite W
framing     chooses the sign and the origin that turn the question into one about small values
framed      the operator ±W⁻¹B − origin
pairs       reads the eigenpairs back, and judges them as the caller would
"""
