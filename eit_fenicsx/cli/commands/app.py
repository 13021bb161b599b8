"""The command `app`."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from eit_fenicsx.cli.interruption import list_ending_signals
from eit_fenicsx.cli.progress import print_line


def app(
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 picks a free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    folder: Annotated[
        Path | None,
        Option(metavar="DIR", help="To keep data, setups and results in. Default: a private one."),
    ] = None,
) -> None:
    """Open the workbench in your browser. It runs on this computer alone, until Ctrl-C."""
    import asyncio

    from platformdirs import user_data_path

    from eit_fenicsx.app.server import serve

    root = folder or user_data_path("eit-fenicsx", appauthor=False) / "app"

    def announce(address: str) -> None:
        print_line(address, sys.stdout)
        os.dup(1)  # Standard output stays open, but what a browser or a library prints
        os.dup2(2, 1)  # goes to standard error.
        print_line(f"Your work is kept in {root}. Ctrl-C ends the app.", sys.stderr)

    async def serve_until_signalled() -> None:
        stopping, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in list_ending_signals():
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
        await serve(root, port, stopping, announce, open_browser=not no_browser)

    os.umask(0o077)  # what the app writes may be a patient's
    asyncio.run(serve_until_signalled())
