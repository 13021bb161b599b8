"""The list of commands, and the one place where a failure becomes a message and an exit code."""

import gc
import sys
import traceback
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from eit_fenicsx import __version__, parallel
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.interruption import EXIT_CODE, Interruption
from eit_fenicsx.cli.options.groups import with_groups
from eit_fenicsx.cli.progress import clear_progress, discard, print_line, showing_progress
from eit_fenicsx.cli.start_up import defer_numpy_tools, prepare_process
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.storage.atomic import remove_unfinished
from eit_fenicsx.storage.ledger import Ledger, protecting_inputs

_HELP = ["-h", "--help"]

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for name in (
    "app",
    "demo",
    "mesh",
    "simulate",
    "invert",
    "track",
    "image",
    "live",
    "lungs",
    "compare",
    "titrate",
    "matrix",
    "calibrate",
    "design",
    "check",
    "study",
    "dataset",
    "info",
):
    app.command(name)(with_groups(getattr(import_module(f"{__package__}.commands.{name}"), name)))


@app.callback(invoke_without_command=True, context_settings={"help_option_names": _HELP})
def eit(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Simulate and invert electrical impedance tomography. All values are in SI units.

    Exit 0: done. 1: it ran, but the fit or check failed. 2: bad input.
    """
    if version or context.invoked_subcommand is None:
        print_line(__version__ if version else context.get_help(), sys.stdout)
        raise typer.Exit


def run_command(interruption: Interruption) -> NoReturn:
    """Run the command that `sys.argv` names, and exit with its code."""
    prepare_process()
    # Typer would build the options of every command, which takes longer than some of them run.
    named = [c for c in app.registered_commands if [c.name] == sys.argv[1:2]]
    app.registered_commands = named or app.registered_commands
    ledger = Ledger()
    interruption.report = lambda: _report_interruption(ledger)
    try:
        if named and not set(_HELP) & set(sys.argv):
            defer_numpy_tools()
        if not parallel.is_first_rank():
            discard(sys.stdout)
        with showing_progress(), protecting_inputs(ledger):
            code = app(prog_name="eit", standalone_mode=False)
    except Exception as error:
        if interruption.is_signalled or isinstance(error, typer.Abort):
            raise KeyboardInterrupt from None  # a library has turned it into an error of its own
        _exit_on(error)
    if code == EXIT_CODE:  # Typer has caught it
        raise KeyboardInterrupt
    gc.freeze()  # the collector need not search the imports' objects as the process ends
    sys.exit(code)


def _exit_on(error: Exception) -> NoReturn:
    """Print the message for a failure, and exit with the code for its kind."""
    match error:
        case InputError():
            message, code = str(error), 2
        case typer.TyperException():
            message, code = f"{error.format_message().rstrip('.')}. See --help.", 2
        case SolverError():
            message, code = str(error), 1
        case MemoryError():
            message, code = "Out of memory. Use a coarser mesh or a lower quality.", 1
        case _:
            parallel.end_all(traceback.print_exc, 1)
    parallel.end_all(lambda: print_line(f"Error: {with_flags(message)}", sys.stderr), code)


def _report_interruption(ledger: Ledger) -> None:
    """Remove what is half written, and say which outputs are new."""
    remove_unfinished()
    clear_progress()
    written = ", ".join(map(str, ledger.list_written()))
    what = f"Already written: {written}. Any other" if written else "Earlier"
    message = f"Error: Interrupted. {what} outputs are unchanged."
    if parallel.is_launched():
        parallel.end_all(lambda: print_line(message, sys.stderr), EXIT_CODE)
    print_line(message, sys.stderr)
