"""Benchmarks and experiments. They are run through the scripts beside this folder."""
