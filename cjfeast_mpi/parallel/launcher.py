"""Noticing a launcher or a library that does not match our MPI. Imports neither MPI nor PETSc."""

import os
import re
from collections.abc import Mapping
from functools import cache

from ..errors import InputError
from ..system import loaded_libraries

_MPI_LIBRARY = re.compile(
    r"/\S*/lib(?:mpi|mpich|mpi_cray|mpi_(?:gnu|intel)\w*)(?:-\w+)?\.so[.\d]*$", re.M
)
# Open MPI; MPICH, Intel MPI, Flux and srun; PMIx; MVAPICH; Cray's two; IBM's two.
_LAUNCHERS = (
    *("OMPI_COMM_WORLD_", "PMI_", "PMIX_RANK", "MV2_COMM_WORLD_"),
    *("ALPS_APP_PE", "PALS_RANKID", "JSM_NAMESPACE_", "MP_CHILD"),
)
_SRUN_FIX = (
    "so each would solve the whole problem and write the same files. Start it with "
    "the `srun --mpi` that `cjfeast info` names, or with this MPI's own mpirun; "
    "CJFEAST_ALONE=1 lets a task solve by itself"
)
_STEP_VARIABLES = "PMI_", "PMIX_", "SLURM_PMIX", "SLURM_STEP", "SLURM_PROCID", "SLURM_JOBID"


def _number(environment: Mapping[str, str], *names: str) -> int:
    values = (environment.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), 0)


def _is_typed_into_a_step() -> bool:
    """In the shell of `srun --pty bash`, which is task 0 of a step whose others have ended."""
    environment = os.environ
    by_mpirun = "OMPI_COMM_WORLD_SIZE" in environment or "MPI_LOCALNRANKS" in environment
    is_child = _number(environment, "SLURM_TASK_PID") not in (0, os.getpid())
    is_shell = "SLURM_PTY_PORT" in environment and environment.get("SLURM_PROCID") == "0"
    return is_shell and is_child and not by_mpirun and any(map(os.isatty, range(3)))


def forget_launcher_if_alone() -> None:
    """MPI would otherwise wait for the step's other tasks."""
    if os.environ.get("CJFEAST_ALONE") or _is_typed_into_a_step():
        for name in list(os.environ):
            if name.startswith((*_STEP_VARIABLES, *_LAUNCHERS)):
                del os.environ[name]


def is_launched(environment: Mapping[str, str] = os.environ) -> bool:
    """Whether mpirun, srun or the like started this process."""
    return _srun_tasks(environment) > 1 or any(name.startswith(_LAUNCHERS) for name in environment)


def launched_ranks(environment: Mapping[str, str] = os.environ) -> int:
    """How many processes an MPI launcher says that it started; 0 if none does."""
    return _number(environment, "OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def _srun_tasks(environment: Mapping[str, str]) -> int:
    """Of the step that this process is a task of. A batch script itself is in no step."""
    if _number(environment, "SLURM_PROCID"):
        return _number(environment, "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", "SLURM_NPROCS")
    return _number(environment, "SLURM_STEP_NUM_TASKS")


def srun_plugin(version: str) -> str:
    """The `srun --mpi` for the loaded MPI library, whose MPI_Get_library_version is given.

    MPICH and its derivatives speak PMIx only if they were built with it.
    """
    has_pmix = (
        "Open MPI" in version or "pmix" in version.lower() or "/libpmix" in loaded_libraries()
    )
    return "pmix" if has_pmix else "pmi2"


def check_before_init(vendor: str, environment: Mapping[str, str] = os.environ) -> None:
    """MPI_Init aborts under a launcher that offers no process manager that it speaks.

    `vendor` is the library's name, or all of its MPI_Get_library_version.
    """
    offers_pmix = "PMIX_RANK" in environment
    offers_pmi = any(name.startswith("PMI_") for name in environment)
    if "Open MPI" in vendor and not (offers_pmix or offers_pmi or launched_ranks(environment)):
        check_world(1, environment)
    # Only a library that lists how it was configured is surely without PMIx.
    lists_its_build = "MPICH configure" in vendor
    if offers_pmix and not offers_pmi and lists_its_build and srun_plugin(vendor) != "pmix":
        raise InputError(
            "the launcher speaks PMIx, and this MPICH does not: start it with `srun --mpi=pmi2` "
            "(SLURM_MPI_TYPE=pmi2 for a job script) or with MPICH's own mpirun"
        )


def check_world(size: int, environment: Mapping[str, str] = os.environ) -> None:
    """Refuse to be rank 0 of 1 when the launcher started several tasks."""
    started = launched_ranks(environment)
    if size > 1 or started == 1:
        return
    if (tasks := _srun_tasks(environment)) > 1:
        raise InputError(f"SLURM started {tasks} tasks, but MPI sees each one alone, {_SRUN_FIX}")
    if started > 1:
        raise InputError(
            f"the launcher started {started} processes, but MPI sees each one alone: use the "
            "mpirun of the MPI library that `cjfeast info` names"
        )


def check_one_library(memory_map: str) -> None:
    libraries = sorted(set(_MPI_LIBRARY.findall(memory_map)))
    if len(libraries) > 1:
        raise InputError(
            f"mpi4py and PETSc use different MPI libraries ({' and '.join(libraries)}): rebuild "
            "mpi4py with PETSc's mpicc, by `MPICC=mpicc pip install --no-binary mpi4py "
            "--force-reinstall mpi4py`"
        )


@cache
def check_loaded_libraries() -> None:
    check_one_library(loaded_libraries())
