"""The algorithms, one to a module."""
