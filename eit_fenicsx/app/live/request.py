"""What the page may ask to watch: a simulated rig, a serial port, a TCP address or its own data."""

import re
from dataclasses import dataclass
from typing import Any, Self

import eit_fenicsx as eit
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.tasks import format_command

_ADDRESS = re.compile(r"(?:tcp://)?((?:[a-z0-9][a-z0-9._-]*|\[[0-9a-f:.]+\]):[0-9]{1,5})", re.I)
_PATTERNS = re.compile(r"(?:(?:adjacent|opposite|trigonometric|electrodes|skip-[0-9]+),?){1,2}")
# The flags of `eit live` that are offered. The first have words as values, and the rest numbers.
_WORDS = "reference-frames", "exclude", "swap", "variable", "patterns", "data-order", "polarity"
_NUMBERS = "baud", "correlation-time", "scale", "current", "frame-rate", "speed"


def list_ports() -> list[dict[str, str]]:
    """List the serial devices that the system knows."""
    from serial.tools.list_ports import comports

    return [
        {"device": port.device, "about": "" if port.description == "n/a" else port.description}
        for port in sorted(comports())
    ]


@dataclass(frozen=True)
class LiveRequest:
    """A checked request. The simulated rig has no `source`. `options` are named as flags."""

    kind: str
    name: str
    source: str | None
    setup: str  # as the page knows it
    setup_file: str
    options: dict[str, str]

    @classmethod
    def read(cls, folder: WorkFolder, asked: dict[str, Any]) -> Self:
        """Check what the page has sent. Nothing that it types is ever taken as a path."""
        kind, chosen, options = (
            asked.get("kind"),
            str(asked.get("source")),
            asked.get("options", {}),
        )
        if not isinstance(options, dict):
            raise eit.InputError("The options are not an object. Reload the page.")
        if kind == "simulated":
            name, source = "Simulated rig", None
        elif kind == "serial":
            if chosen not in [port["device"] for port in list_ports()]:
                raise eit.InputError(
                    "There is no such serial port. Plug the rig in, and look again."
                )
            name = source = chosen
        elif kind == "tcp":
            if not (address := _ADDRESS.fullmatch(chosen.strip())):
                raise eit.InputError("Type the rig's host and port, as in 192.168.4.1:5000.")
            name, source = address[1], f"tcp://{address[1]}"
        elif kind == "replay":
            item = folder.get("data", chosen)
            name, source = item["name"], str(folder.find_data(chosen))
            reading = {k: v for k, v in item.get("reading", {}).items() if k in _WORDS + _NUMBERS}
            options = reading | {"speed": "1"} | options
        else:
            raise eit.InputError("There is no such kind of source. Reload the page.")
        stated = {flag: str(value).strip() for flag, value in options.items() if str(value).strip()}
        setup = str(asked.get("setup"))
        request = cls(kind, name, source, setup, folder.find_setup(setup), stated)
        request.list_arguments()
        return request

    def list_arguments(self) -> dict[str, Any]:
        """Give the options as arguments of `eit.LiveStream`."""
        arguments: dict[str, Any] = {}
        for flag, text in self.options.items():
            name = flag.removeprefix("data-").replace("-", "_")
            if flag not in _WORDS + _NUMBERS or (
                flag == "patterns" and not _PATTERNS.fullmatch(text)
            ):
                raise eit.InputError(f"The option {flag:.40} cannot be {text!r:.40} here.")
            try:
                arguments[name] = (
                    text if flag in _WORDS else int(text) if flag == "baud" else float(text)
                )
            except ValueError:
                raise eit.InputError(
                    f"The {flag.replace('-', ' ')} must be a number, not {text!r:.40}. Write "
                    "decimals with a point."
                ) from None
        return arguments

    def format_command(self, folder: WorkFolder) -> str:
        """Write the command that watches the same source, when it is run in the work folder."""
        if self.source is None:
            return ""
        flags = [f"--{flag}={value}" for flag, value in self.options.items()]
        paths = folder.shorten(self.source), "--setup", folder.shorten(self.setup_file)
        return format_command(["live", *paths, *flags])
