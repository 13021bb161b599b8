"""Running the real command line, so that the app's results and messages are the same as its."""

import asyncio
import json
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE
from typing import Any, NamedTuple

_GRACE = 4.0  # seconds that a cancelled command has to clean up
_LONGEST_LINE = 1 << 24
_PROGRESS = re.compile(r"(.*?)(?:: (\d+) of (\d+))? \.\.\.")


class Printout(NamedTuple):
    """The output of a command that has ended."""

    printed: dict[str, Any] | None  # its JSON, unless it failed before it had a result
    notes: list[str]
    message: str  # why there is no JSON


async def run_command(
    arguments: Sequence[str],
    root: Path,
    show_progress: Callable[[dict[str, Any]], object] = lambda _: None,
) -> Printout:
    """Run `eit` with these arguments in the folder `root`. Cancelling this ends the process."""
    # With -P, Python imports nothing from the folder in which it runs.
    python = sys.executable, "-P", "-m", f"{__package__}.tethered"
    process = await asyncio.create_subprocess_exec(
        *python,
        *arguments,
        cwd=root,
        env=os.environ | {"EIT_ALL_PROGRESS": "1", "PYTHONIOENCODING": "utf-8"},
        stdin=PIPE,
        stdout=PIPE,
        stderr=PIPE,
        limit=_LONGEST_LINE,
        start_new_session=True,
    )
    assert process.stdout and process.stderr
    reading = asyncio.gather(process.stdout.read(), _read_lines(process.stderr, show_progress))
    try:
        output, lines = await asyncio.shield(reading)
        code = await process.wait()
    finally:
        await _end_process(process)
    notes = [line.removeprefix("Note: ") for line in lines if line.startswith("Note: ")]
    with suppress(ValueError):
        return Printout(json.loads(output, parse_constant=lambda _: None), notes, "")
    return Printout(None, notes, _explain_failure(lines, code))


async def _read_lines(
    stream: asyncio.StreamReader, show_progress: Callable[[dict[str, Any]], object]
) -> list[str]:
    """Pass on each line of progress, and return the other lines."""
    lines = []
    async for raw in stream:
        line = raw.decode(errors="replace").rstrip()
        if not line.startswith(("Note: ", "Error: ")) and (found := _PROGRESS.fullmatch(line)):
            text, done, total = found.groups("0")
            show_progress({"text": text, "done": int(done), "total": int(total)})
        else:
            lines.append(line)
    return lines


async def _end_process(process: asyncio.subprocess.Process) -> None:
    """Ask a command to end, and then end it and any compiler that it has started."""
    assert process.stdin
    process.stdin.close()
    if process.returncode is not None:
        return
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), _GRACE)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
    await process.wait()


def _explain_failure(lines: list[str], code: int) -> str:
    for k, line in enumerate(lines):
        if line.startswith("Error: "):
            return "\n".join(lines[k:]).removeprefix("Error: ")
    if code < 0:
        return (
            f"The command was ended by the system (signal {-code}), perhaps for want of memory. "
            "Try again, or at a lower quality."
        )
    last = f": {lines[-1]}" if lines else ""
    return f"The command failed unexpectedly{last}. Run it in a terminal to see where."
