"""What the app can run, and the command line that a request for it stands for."""

import os
import shlex
import subprocess
from typing import Any, NamedTuple

import eit_fenicsx as eit
from eit_fenicsx.app.folder import WorkFolder


class Task(NamedTuple):
    """A command, and the only options that the page may give it. None runs a user's code."""

    title: str
    command: tuple[str, ...]
    options: tuple[str, ...]
    outputs: tuple[str, ...]  # in the result's folder. An empty name is that folder itself.
    takes_several: bool = False


READING = "variable", "patterns", "patterns-file", "swap"  # which `eit info` takes too
_DATA = (
    *READING,
    *("frames", "exclude", "data-order", "polarity", "direction"),
    *("current", "scale", "frame-rate", "quality"),
)
_DIFFERENCE = (
    *_DATA,
    *("reference", "reference-frames", "reference-variable"),
    *("noise", "admittivity", "frequency-difference"),
)
_IMAGE = *_DIFFERENCE, "prior", "weight", "method", "linear", "correlation-time", "bounds"
_CHEST = (
    *_DATA,
    *("regions", "regions-file", "pressure", "rotation", "layout", "plane-distance"),
    *("method", "force"),
)
_FIGURES = "figure.png", "figure.svg", "figure.pdf"
_REPORT = "report.html", "table.csv", *_FIGURES
TASKS = {
    "image": Task("Image", ("image",), _IMAGE, ("image.mat", "figure.png")),
    "segment": Task("Segments", ("image", "--segment"), _DIFFERENCE, ("image.mat", "figure.png")),
    "fit": Task("Fit", ("invert",), (*_DIFFERENCE, "circles", "shape", "fix"), ("",)),
    "track": Task("Track", ("track",), _DIFFERENCE, ("track.csv", *_FIGURES)),
    "calibrate": Task(
        "Calibration", ("calibrate",), (*_DATA, "outline", "noise"), ("calibrated.toml", *_FIGURES)
    ),
    "lungs": Task("Ventilation", ("lungs",), _CHEST, _REPORT),
    "compare": Task("Comparison", ("compare",), (*_CHEST, "periods"), _REPORT, True),
    "titrate": Task(
        "PEEP trial", ("titrate",), (*_CHEST, "periods", "peep", "driving-pressure"), _REPORT, True
    ),
}
_SWITCHES = "admittivity", "frequency-difference", "linear", "outline", "force"
_REPEATED = "fix", "shape"  # whose value is a list, with spaces between its parts
# These take a data item's id.
_FILES = "reference", "pressure", "patterns-file", "regions-file"
_LONGEST_VALUE = 4096


def check_request(request: dict[str, Any]) -> dict[str, Any]:
    """Return the task, data, setup and options that the page has sent, less any unset option."""
    name, data, options = request.get("task"), request.get("data"), request.get("options", {})
    if not isinstance(name, str) or name not in TASKS:
        raise eit.InputError(f"There is no such task. Choose one of: {', '.join(TASKS)}.")
    if not isinstance(data, list) or not data:
        raise eit.InputError("There are no data. Choose a file.")
    if len(data) > 1 and not TASKS[name].takes_several:
        raise eit.InputError("This task takes one file. Choose one.")
    return {
        "task": name,
        "data": list(map(str, data)),
        "setup": str(request.get("setup", "paper")),
        "options": check_options(options, TASKS[name].options),
    }


def check_options(options: Any, offered: tuple[str, ...]) -> dict[str, Any]:
    """Return the options that are set: a switch as True, and any other as text."""
    if not isinstance(options, dict):
        raise eit.InputError("The options are not a JSON object. Reload the page.")
    checked: dict[str, Any] = {}
    for name, value in options.items():
        if name not in offered:
            raise eit.InputError(f"The app does not offer --{name:.40} here. Leave it out.")
        if value is None or value is False or not (text := " ".join(str(value).split())):
            continue
        if len(text) > _LONGEST_VALUE or not text.isprintable():
            raise eit.InputError(
                f"The value of --{name} is too long, or is not text. Type it anew."
            )
        checked[name] = True if name in _SWITCHES else text
    return checked


def list_arguments(folder: WorkFolder, request: dict[str, Any], id: str) -> list[str]:
    """List the arguments of `eit` for a checked request, whose result has this id.

    Paths are relative to the work folder. So none starts with a dash, whatever a file is called.
    """
    task = TASKS[request["task"]]
    arguments = [*task.command, *(name_data(folder, data) for data in request["data"])]
    arguments += ["--setup", folder.shorten(folder.find_setup(request["setup"]))]
    arguments += list_flags(folder, request["options"])
    for output in task.outputs:
        arguments += ["-o", f"results/{id}/{output}"]
    return [*arguments, "--json"]


def list_flags(folder: WorkFolder, options: dict[str, Any]) -> list[str]:
    """Turn checked options into arguments."""
    flags = []
    for name, value in options.items():
        flag = f"--{name.removesuffix('-file')}"
        if value is True:
            flags.append(flag)
        elif name in _FILES:
            flags += [flag, name_data(folder, value)]
        else:
            for part in value.split() if name in _REPEATED else [value]:
                flags += [f"{flag}={part}"] if part.startswith("-") else [flag, part]
    return flags


def list_data(request: dict[str, Any]) -> list[str]:
    """List the ids of all the data items that a request reads."""
    options = request.get("options", {})
    return [*request.get("data", []), *(options[name] for name in _FILES if name in options)]


def name_data(folder: WorkFolder, id: str) -> str:
    """Give a data item's path within the work folder."""
    return folder.find_data(id).relative_to(folder.root).as_posix()


def format_command(arguments: list[str]) -> str:
    """Write a command as it must be typed into this system's shell."""
    join = shlex.join if os.name == "posix" else subprocess.list2cmdline
    return join(["eit", *arguments])
