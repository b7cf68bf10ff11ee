# Current PETSc and SLEPc, with MUMPS and MPI, ready built. `scripts/setup --conda` installs these
# and then the package itself.
name: cjfeast
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  - pip
  - numpy
  - scipy
  - threadpoolctl
  - mpi4py
  - petsc=*=*real*
  - petsc4py
  - slepc4py>=3.26
