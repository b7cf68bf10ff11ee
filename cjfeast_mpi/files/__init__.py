"""Writing and reading files from many ranks, so that they appear whole or not at all."""
