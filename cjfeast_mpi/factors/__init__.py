"""Sparse factorisations, all by other libraries: what they would cost, and solves with them."""
