"""The look-alike of slepc4py.SLEPc.SVD."""
