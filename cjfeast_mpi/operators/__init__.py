"""A, its cross product and its augmented matrix, applied to blocks of vectors."""
