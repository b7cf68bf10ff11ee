"""Spectral maps, and the filters and series in them. A new map is a new module in this folder."""
