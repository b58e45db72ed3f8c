"""Finding MPI, and checking that the launcher and the library belong together."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import InputError

HOW_TO_GET_MPI = (
    "install the system's MPI (`module load`, or `apt install openmpi-bin`), "
    "or on a laptop run `pip install mpich`"
)
# SLURM_NTASKS is left out: it is also set for a batch script's one process.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")  # srun sets neither
_SRUN_PREFIXES = ("SLURM_", "PMI_", "PMIX_")
_SECONDS_TO_SPEAK = 1.0


@functools.cache
def _library() -> Any:
    try:
        import mpi4py

        settings: Any = mpi4py.rc
        settings.initialize, settings.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


@functools.cache
def mpi() -> Any:
    """The module `mpi4py.MPI`, initialised, or None if there is no MPI library."""
    library = _library()
    if library is not None and not library.Is_initialized():
        with _hiding_an_interactive_step():
            library.Init_thread(library.THREAD_FUNNELED)
    return library


def _is_typed_in_srun_shell() -> bool:
    """Whether this is a plain command in the shell of `srun --pty bash`, and so on its own."""
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return False
    # The tasks of a further srun inherit SLURM_PTY_PORT, but not the terminal.
    task = _first_number(("SLURM_TASK_PID",), 0)
    if task == os.getpid() or _first_number(("SLURM_PROCID",), 0) > 0:
        return False
    try:
        return os.readlink(f"/proc/{task}/fd/0").startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        return True


@contextmanager
def _hiding_an_interactive_step() -> Iterator[None]:
    """MPI would take the shell's variables for its own, and wait for ranks that never come."""
    names = [name for name in os.environ if name.startswith(_SRUN_PREFIXES)]
    hidden = {name: os.environ.pop(name) for name in names} if _is_typed_in_srun_shell() else {}
    try:
        yield
    finally:
        os.environ.update(hidden)


def library_name() -> str | None:
    """This does not start MPI, which a cluster's login node may forbid."""
    if _library() is None:
        return None
    vendor, version = _library().get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _shared_world() -> Any:
    """COMM_WORLD, if this process has started MPI along with others."""
    has_started = mpi.cache_info().currsize and mpi() is not None
    return mpi().COMM_WORLD if has_started and mpi().COMM_WORLD.Get_size() > 1 else None


def _first_number(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def launched_size() -> int:
    return 1 if _is_typed_in_srun_shell() else _first_number(_SIZE_VARIABLES, 1)


def is_first_process() -> bool:
    """Whether to print what every process would print. It works without MPI, and starts none."""
    if (world := _shared_world()) is not None:
        return bool(world.Get_rank() == 0)
    return launched_size() == 1 or _first_number(_RANK_VARIABLES, 0) == 0


def wait_for_others() -> None:
    """Before failing: a launcher then kills all ranks, perhaps before rank 0 has spoken."""
    if (world := _shared_world()) is not None:
        world.Barrier()
    elif not is_first_process():
        time.sleep(_SECONDS_TO_SPEAK)


def check_launcher(world_size: int) -> None:
    if world_size > 1 or launched_size() == 1:
        return
    if mpi() is None:
        cause = f"no MPI library was found: {HOW_TO_GET_MPI}"
    else:
        cause = (
            f"the launcher does not belong to the MPI library in use ({library_name()}). Use that "
            "library's mpiexec, or `srun --mpi=pmix` for Open MPI and `srun --mpi=pmi2` for MPICH"
        )
    raise InputError(f"started as {launched_size()} separate copies of rank 0, because {cause}")
