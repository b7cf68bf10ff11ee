"""The look-alikes of slepc4py.SLEPc.SVD and EPS."""
