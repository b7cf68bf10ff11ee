"""Matrices in and out of files."""
