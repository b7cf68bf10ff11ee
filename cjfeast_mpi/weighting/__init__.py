"""The weighted SVD: A = UΣVᴴ with UᴴRU = I and VᴴCV = I.

The root of a weight's diagonal is scaled into A. What is left of a matrix, which has a unit
diagonal, becomes the inner product of that side's vectors, so its own root is never needed.
"""
