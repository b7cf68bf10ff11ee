"""MPI and PETSc plumbing: layouts, collectives, distributed sparse rows."""
