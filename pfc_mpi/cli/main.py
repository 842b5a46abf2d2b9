"""The program: one command, one message if it fails, and the exit status."""

import gc
import io
import os
import sys
import time
from contextlib import nullcontext, redirect_stdout
from importlib import import_module

from ..errors import InputError, PfcError
from ..parallel.launch import connect, launched
from ..studies.registry import STUDIES
from . import arguments
from .session import BAD_INPUT, FAILED, Session

# The module of cli/ that carries out each command, in a function of the command's name. A study goes as `run` does.
_HOMES = {
    "run": "runs", "resume": "runs", "stability": "stability", "plot": "pictures", "export": "pictures",
    "info": "lookups", "list": "lookups", "init": "lookups", "doctor": "doctor",
}  # fmt: skip
_WITHOUT_RANKS = ("list", "init")
_STOPPABLE = ("run", "resume", *STUDIES)


def main(argv: list[str] | None = None) -> int:
    session = Session(time.perf_counter())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # The transforms and kernels share out the cores themselves; BLAS's idle threads would spin on them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        session.launch = launched()
        with redirect_stdout(io.StringIO()) if session.rank else nullcontext():
            options = arguments.parse(sys.argv[1:] if argv is None else argv)
        if options.command in _STOPPABLE:
            session.catch_signals()
        if options.command not in _WITHOUT_RANKS:
            session.connecting = True
            session.comm = connect()
        with session.comm.guarded() if session.connecting else nullcontext():
            # Imports make many objects and no garbage. Searching them would add a tenth to a short run.
            gc.disable()
            name = "run" if options.command in STUDIES else options.command
            command = getattr(import_module(f".{_HOMES[name]}", __package__), f"{name}_command")
            gc.freeze()
            gc.enable()
            status = command(options, session)
            sys.stdout.flush()
            return status
    except PfcError as error:
        return session.fail(str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError:
        return session.fail("The memory ran out. Use a smaller grid.shape, or more nodes.", FAILED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return session.fail(f"{error.strerror}: {error.filename}" if error.filename else str(error), FAILED)
    except KeyboardInterrupt:
        return session.fail("Interrupted.", FAILED)
    except Exception:
        if session.rank == 0:
            raise
        return session.fail("", FAILED)
    finally:
        gc.freeze()
