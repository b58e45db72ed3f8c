"""The entry point: exit statuses, and one message for each failure."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from .._advice import advising_the_shell
from .._errors import InputError, MpilangevinError
from ..experiments.signals import listening
from ..parallel.launch import is_first_process, wait_for_others
from .arguments import build_parser

FAILED, BAD_INPUT = 1, 2
_INTERRUPTED = 130
# Each command is the function of its name in one of these modules, which is imported only then.
_MODULES = {
    **dict.fromkeys(("run", "resume", "scan", "critical"), "running"),
    **dict.fromkeys(("init", "check", "doctor"), "preparing"),
    **dict.fromkeys(("analyze", "plot", "export"), "reading"),
    "job": "slurm",
}


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch log is read as it grows, in any locale
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    # Nothing here needs a threaded BLAS, whose idle threads would compete with the ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing Numba otherwise spends a tenth of its time collecting
    try:
        arguments = build_parser().parse_args(argv)
        with ExitStack() as stack, advising_the_shell():
            if (name := _MODULES[arguments.command]) == "running":
                stack.enter_context(listening(ignore_afterwards=True))
            module = importlib.import_module(f".{name}", __package__)
            return getattr(module, arguments.command)(arguments) or 0
    except MpilangevinError as error:
        if is_first_process():
            print(f"mpilangevin: error: {error}", file=sys.stderr, flush=True)
        wait_for_others()
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
