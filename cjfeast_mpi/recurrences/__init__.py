"""The three-term Chebyshev recurrence of a Hermitian operator, on panels of vectors."""
