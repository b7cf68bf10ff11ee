"""A, as the solvers see it: stored rows on the kernel, or products that others supply."""
