"""The command `live`."""

import json
import logging
import math
import signal
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import eit_fenicsx as eit
from eit_fenicsx import parallel
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.options import data
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.progress import clear_progress, discard, print_line
from eit_fenicsx.errors import InputError

log = logging.getLogger(__name__)

Text = str | None
Number = float | None


def live(
    source: Annotated[
        str,
        Argument(help="A serial port, tcp://host:port, a file to replay, or - for standard input."),
    ],
    setup: options.Setup = "paper",
    *,
    reference_frames: Annotated[
        Text, Option(metavar="LIST", help="The source's frames to average. Default: 1-10.")
    ] = None,
    reference: Annotated[
        Path | None, Option(help="A file of the empty tank, in place of those frames.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE", help="Write all that arrives, safe from a kill.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Let --record replace an earlier file.")
    ] = False,
    as_json: Annotated[
        bool, Option("--json", help="Print a line of JSON for each frame, and nothing else.")
    ] = False,
    baud: Annotated[int, Option(min=1, help="Of a serial port.")] = 115200,
    give_up: Annotated[
        Number, Option(metavar="SECONDS", help="To try to reconnect. Default: for ever.")
    ] = None,
    speed: Annotated[
        Number,
        Option(
            min=0, help="Of a replay: 1 as recorded, 0 at once. Default: 1 in a terminal's view."
        ),
    ] = None,
    correlation_time: Annotated[
        Number, Option(metavar="SECONDS", help="Draw on earlier frames, for less noise.")
    ] = None,
    weight: Annotated[
        Number, Option(help="Of the prior; larger is flatter. Default: chosen from the data.")
    ] = None,
    pixels: Annotated[
        int | None, Option(min=4, max=256, help="A side of the image. Default: 32, in 3D 16.")
    ] = None,
    variable: Annotated[
        Text, Option(metavar="NAME", help="The label of the lines to read, or a file's variable.")
    ] = None,
    patterns: data.Patterns = None,
    data_order: Annotated[
        Text, Option(metavar="O", help="rotating or fixed. Default: detected.")
    ] = None,
    polarity: Annotated[
        Text, Option(metavar="P", help="normal, reversed or magnitude. Default: detected.")
    ] = None,
    exclude: Annotated[
        Text, Option(metavar="LIST", help="To leave out, as in 3,7, driven or neighbours.")
    ] = None,
    swap: data.Swap = None,
    current: Annotated[Number, Option(help="In A. Default: the setup's.")] = None,
    scale: Annotated[Number, Option(help="Volts per unit sent, as in 1e-3 for mV.")] = None,
    frame_rate: Annotated[
        Number, Option(metavar="HZ", help="Default: from the frames' stamps or their arrival.")
    ] = None,
    solver: options.ModelOptions,
) -> None:
    """Image a running rig, and judge each of its frames.

    Start it while the tank is empty, as the first frames are the reference. Ctrl-C ends it.
    """
    from eit_fenicsx.cli.live_view import TerminalView, describe_counts, print_changes

    if parallel.is_launched():
        raise InputError("Only one process can read a live source. Run it without mpirun.")
    empty = eit.read(reference, variable=variable, scale=scale) if reference else None
    model = solver.model(eit.Setup.load(setup))
    is_view = not as_json and sys.stdout.isatty()
    stream = eit.LiveStream(
        model,
        source,
        reference_frames=reference_frames,
        reference=empty,
        record=record,
        overwrite=overwrite,
        baud=baud,
        give_up=give_up,
        speed=float(is_view) if speed is None else speed,
        pixels=pixels,
        weight=weight,
        correlation_time=correlation_time,
        variable=variable,
        patterns=patterns,
        order=data_order,
        polarity=polarity,
        exclude=exclude or (),
        swap=swap or (),
        current=current,
        scale=scale,
        frame_rate=frame_rate,
    )
    clear_progress()
    logging.getLogger("eit_fenicsx").setLevel(logging.WARNING)  # a spinner would spoil the view
    counts = Counter[str]()
    view = (
        TerminalView(stream, source)
        if is_view
        else nullcontext(_print_json if as_json else print_changes())
    )
    with _ending_quietly() as is_stopped, stream, view as show:
        has_noted = False
        for frame in stream:
            if stream.imager and not has_noted:
                has_noted = True
                for note in stream.imager.image.warnings:
                    log.warning("%s", note)
            counts[frame.status] += 1
            show(frame)
    recorded = f" Recorded to {record}." if record else ""
    print_line(describe_counts(counts) + recorded, sys.stderr if as_json else sys.stdout)
    if not (counts["ok"] or counts["reference"] or is_stopped()):
        raise Exit(1)


def _print_json(frame: "eit.LiveFrame") -> None:
    place = dict(zip("xyz", frame.position or (None, None), strict=False))
    content: dict[str, object] = {"frame": frame.frame, "status": frame.status, **place}
    content["change"] = frame.change
    content["time"] = None if math.isnan(frame.time) else round(frame.time, 6)
    if frame.message:
        content |= {"electrodes": frame.electrodes, "message": with_flags(frame.message)}
    print(json.dumps(content), flush=True)


@contextmanager
def _ending_quietly() -> Iterator[Callable[[], bool]]:
    """End the block without an error on Ctrl-C, SIGTERM, a hang-up or a closed pipe.

    Those are how a live view ends. The block is given a function that says whether one has come.
    """
    causes: list[object] = []

    def stop(number: int, _: object) -> None:
        if not causes:  # a second signal must not cut the closing short
            causes.append(number)
            raise KeyboardInterrupt

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        with suppress(AttributeError):
            if signal.getsignal(number := getattr(signal, name)) != signal.SIG_IGN:
                signal.signal(number, stop)
    try:
        yield lambda: bool(causes)
    except BrokenPipeError as error:
        causes.append(error)
        discard(sys.stdout)
    except (KeyboardInterrupt, Exception):  # a library may turn the interruption into an error
        if not causes:
            raise
