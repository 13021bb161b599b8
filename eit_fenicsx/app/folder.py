"""The work folder, which holds all that the app knows, so that a restart loses nothing.

An item is a data file, a setup or a result. Item 3 of the kind "data" keeps its files in the
folder data/3, and its record in data/3.json. It exists once it has a record.
"""

import json
import re
import secrets
import shutil
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

import eit_fenicsx as eit

type Item = dict[str, Any]

KINDS = "data", "setups", "results"
PRESETS = "paper", "kit4", "ktc2023", "adult", "child", "neonate", "pig"
_VERSION = 1
_MARK = "eit-app.txt"
_LONGEST_NAME = 200  # bytes. File systems allow 255.


class WorkFolder:
    """The items under `root`. Use it from the server's own thread only."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.listeners: list[Callable[[], object]] = []  # each is called after every change
        self.revision = 0  # counts the changes
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The app deletes what it finds unfinished here, so the folder must be its own.
        if not (self.root / _MARK).exists():
            if any(path.name[0] != "." and path.name != _MARK for path in self.root.iterdir()):
                raise eit.InputError(
                    f"{root} holds other files. Give --folder a new or an empty folder."
                )
            self.root.chmod(0o700)
            (self.root / _MARK).write_text("The work folder of eit app.\n")
        for kind in KINDS:
            (self.root / kind).mkdir(mode=0o700, exist_ok=True)

    def reserve(self, kind: str) -> str:
        """Make the empty folder of a new item, and return an id that no item has ever had."""
        counter = self.root / kind / "last"
        with FileLock(counter.with_suffix(".lock")):
            used = [path.stem for path in counter.parent.iterdir()]
            with suppress(OSError, ValueError):
                used.append(counter.read_text())
            id = str(1 + max((int(name) for name in used if name.isdecimal()), default=0))
            write_text(counter, id)
            self.locate(kind, id).mkdir(mode=0o700)
        return id

    def locate(self, kind: str, id: str) -> Path:
        """Return the folder of an item's files."""
        if kind not in KINDS or not re.fullmatch(r"[0-9]{1,9}", str(id)):
            raise eit.InputError("There is no such item. Choose another.")
        return self.root / kind / str(id)

    def save(self, kind: str, id: str, **fields: Any) -> Item:
        """Write the first record of a reserved item, or change some fields of its record."""
        path = self.locate(kind, id).with_suffix(".json")
        is_new = not path.exists() and self.locate(kind, id).is_dir()
        earlier = {"created": time.time()} if is_new else self.get(kind, id)
        item = earlier | fields | {"id": id, "version": _VERSION}
        write_text(path, json.dumps(item, allow_nan=False))
        self.announce()
        return item

    def get(self, kind: str, id: str) -> Item:
        """Read an item's record."""
        path = self.locate(kind, id).with_suffix(".json")
        with suppress(OSError, ValueError):
            item = json.loads(path.read_bytes())
            if isinstance(item, dict) and item.get("version") == _VERSION:
                return item
        raise eit.InputError("This item has been removed. Choose another.")

    def list_items(self, kind: str) -> list[Item]:
        """List the records that can be read, the newest first."""
        items = []
        for path in (self.root / kind).glob("*.json"):
            with suppress(eit.InputError):
                items.append(self.get(kind, path.stem))
        return sorted(items, key=lambda item: -int(item["id"]))

    def remove(self, kind: str, id: str) -> None:
        """Delete an item's record and files."""
        folder = self.locate(kind, id)
        folder.with_suffix(".json").unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        self.announce()

    def find_data(self, id: str) -> Path:
        """Return the path that `eit.read` takes for a data item."""
        return self.locate("data", id) / self.get("data", id)["file"]

    def find_setup(self, id: str) -> str:
        """Return what `eit.Setup.load` takes for a preset's name or a setup's id."""
        if id in PRESETS:
            return id
        return str(self.locate("setups", id) / self.get("setups", id)["file"])

    def shorten(self, text: str) -> str:
        """Make the paths in a text relative to the work folder."""
        return text.replace(str(self.root / "_")[:-1], "")

    def announce(self) -> None:
        """Tell the listeners that something has changed."""
        self.revision += 1
        for listener in self.listeners:
            listener()


def write_text(path: Path, text: str) -> None:
    """Write a file whole, or leave it as it was."""
    scratch = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        scratch.write_text(text, encoding="utf-8")
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def check_name(name: object) -> str:
    """Return the name that a user has typed for an item, on one line."""
    words = "".join(c if c.isprintable() else " " for c in name) if isinstance(name, str) else ""
    if not words.strip():
        raise eit.InputError("It needs a name. Type one.")
    return " ".join(words.split())[:_LONGEST_NAME]


def make_file_name(name: str) -> str:
    """Make of a user's text the name of one plain file, on any system, with the same ending."""
    kept = (
        "_" if c in '/\\:*?"<>|' or unicodedata.category(c).startswith("C") else c for c in name
    )
    plain = "".join(kept).strip(". ") or "file"
    if len(plain.encode()) <= _LONGEST_NAME:
        return plain
    ending = Path(plain).suffix[:16]
    return plain.encode()[: _LONGEST_NAME - len(ending.encode())].decode(errors="ignore") + ending
