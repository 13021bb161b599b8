"""The list of commands, and the one place where a failure becomes a message and an exit code."""

import gc
import os
import sys
import threading
import traceback
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from eit_fenicsx import __version__, parallel
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.option_groups import with_groups
from eit_fenicsx.cli.progress import showing_progress
from eit_fenicsx.errors import InputError, SolverError

_IMPORTING = 3.0  # seconds, within which a command has loaded what it needs

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for name in (
    "demo",
    "mesh",
    "simulate",
    "invert",
    "image",
    "lungs",
    "calibrate",
    "design",
    "check",
    "study",
    "dataset",
    "info",
):
    app.command(name)(with_groups(getattr(import_module(f"{__package__}.{name}"), name)))


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def eit(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Simulate and invert electrical impedance tomography. All values are in SI units.

    Exit 0: done. 1: it ran, but the fit or check failed. 2: bad input.
    """
    if version or context.invoked_subcommand is None:
        print(__version__ if version else context.get_help())
        raise typer.Exit


def main() -> NoReturn:
    # Imports make many objects and no garbage, so the collector rests until they are over.
    gc.disable()
    rest = threading.Timer(_IMPORTING, gc.enable)
    rest.daemon = True
    rest.start()
    # The matrices here are small, so BLAS threads only get in each other's way, and in MPI's.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # PETSc would report a scheduler's SIGTERM or a closed pipe as a crash.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Typer would build the options of every command, which takes longer than some of them run.
    named = [c for c in app.registered_commands if [c.name] == sys.argv[1:2]]
    app.registered_commands = named or app.registered_commands
    try:
        if not parallel.is_first_rank():
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        with showing_progress():
            code = app(prog_name="eit", standalone_mode=False)
    except InputError as error:
        _fail(str(error), 2)
    except typer.TyperException as error:
        _fail(f"{error.format_message().rstrip('.')}. See --help.", 2)
    except SolverError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("Out of memory. Use a coarser mesh or a lower quality.", 1)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except Exception:
        parallel.end_all(traceback.print_exc, 1)
    if code == 130:
        _fail("Interrupted. Earlier outputs are unchanged.", code)
    gc.freeze()  # and it need not search them as the process ends
    sys.exit(code)


def _fail(message: str, code: int) -> NoReturn:
    parallel.end_all(lambda: print(f"Error: {with_flags(message)}", file=sys.stderr), code)
