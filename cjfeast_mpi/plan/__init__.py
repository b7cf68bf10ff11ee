"""Estimates of the spectrum, and the choice of method, degree and slices from them."""
