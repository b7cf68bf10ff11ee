"""All that touches PETSc and SLEPc. `bindings`, `events` and `complex_mat` load without them."""
