"""Matrices in; results and checkpoints out."""
