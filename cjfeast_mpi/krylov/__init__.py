"""Block Lanczos for the top of a Hermitian operator H, which shows its own completeness.

It is given H, an inner product and a stopping rule, and knows nothing of what they stand for.
"""
