"""Setups: trying out the text of one, and keeping it with the files that it names."""

import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.folder import Item, WorkFolder
from eit_fenicsx.app.worker import Worker

FILE = "rig.toml"
_CHECKER = Worker()


def decode_setup(content: bytes) -> str:
    """Decode a setup file for the editor, as a text editor may have saved it."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", "replace")
    with suppress(UnicodeError):
        return content.decode("utf-8-sig")
    return content.decode("cp1252", "replace")


def parse_tables(text: str) -> dict[str, Any] | None:
    """Parse a setup for the editor's form, with keys in lower case. None if it is not TOML."""

    def make_plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key.strip().lower(): make_plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [make_plain(item) for item in value]
        is_plain = isinstance(value, int | float) and abs(value) < float("inf")
        return value if is_plain else str(value)

    with suppress(ValueError, RecursionError):
        return make_plain(tomllib.loads(text))
    return None


def list_named_files(text: str, files: Iterable[Path]) -> list[Path]:
    """Pick the files whose names occur in a setup's text. TetGen's two go together."""
    return [
        file
        for file in files
        if file.name != FILE
        and (f"{file.stem}." if file.suffix in (".node", ".ele") else file.name) in text
        and file.is_file()
    ]


def list_known_files(folder: WorkFolder, base: str | None) -> list[Path]:
    """List the files that a setup may name: those of the one that it came from, then the data."""
    own = list(folder.locate("setups", base).glob("*")) if base and base.isdecimal() else []
    return own + [folder.find_data(item["id"]) for item in folder.list_items("data")]


@contextmanager
def laying_out(text: str, files: Iterable[Path]) -> Iterator[Path]:
    """Yield the path of a setup with this text, beside those of `files` that it names.

    Messages within the block lose that path, which would mean nothing to the user.
    """
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name, FILE)
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
        for file in list_named_files(text, files):
            if not (draft.parent / file.name).exists():
                link_file(file, draft.parent / file.name)
        try:
            yield draft
        except (eit.InputError, eit.SolverError) as error:
            message = str(error).replace(f"{draft}: ", "").replace(f"{name}{os.sep}", "")
            message = message.replace("Check the path.", "Bring it in on the screen Data.")
            raise type(error)(message) from None


def link_file(source: Path, target: Path) -> None:
    """Give a file a second name, or copy it where the file system cannot."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


async def add_setup(folder: WorkFolder, name: str, text: str, files: Iterable[Path]) -> Item:
    """Keep a setup that loads, with those of `files` that it names."""
    with laying_out(text, files) as draft:
        return await _keep_folder(folder, name, draft)


async def add_model(folder: WorkFolder, name: str, model: Path) -> Item:
    """Keep an EIDORS model as a setup."""
    with tempfile.TemporaryDirectory() as scratch:
        link_file(model, draft := Path(scratch, "model.mat"))
        return await _keep_folder(folder, name, draft)


async def _keep_folder(folder: WorkFolder, name: str, draft: Path) -> Item:
    facts = await _CHECKER.call(_load_facts, draft)
    id = folder.reserve("setups")
    for file in draft.parent.iterdir():
        link_file(file, folder.locate("setups", id) / file.name)
    return folder.save("setups", id, name=name, file=draft.name, facts=facts)


def remove_replaced(folder: WorkFolder) -> None:
    """Remove the earlier versions of setups, once no result's command names them."""
    named = {result["request"].get("setup") for result in folder.list_items("results")}
    for setup in folder.list_items("setups"):
        if setup.get("replaced_by") and setup["id"] not in named:
            folder.remove("setups", setup["id"])


def replace_setup(folder: WorkFolder, old: str, new: str) -> None:
    """Let a new version of a setup take the place of the old, wherever that was suggested."""
    folder.save("setups", old, replaced_by=new)
    for item in folder.list_items("data"):
        if (suggestion := item.get("suggestion", {})).get("setup") == old:
            folder.save("data", item["id"], suggestion=suggestion | {"setup": new})
    remove_replaced(folder)


def _load_facts(path: Path) -> dict[str, Any]:
    return _list_facts(eit.Setup.load(path))


def _list_facts(setup: "eit.Setup") -> dict[str, Any]:
    low, high = setup.domain.bounds
    return {
        "shape": setup.domain.kind,
        "dimensions": setup.domain.dim,
        "size": (high - low).tolist(),
        "electrodes": setup.electrodes.count,
        "anatomy": setup.anatomy,
        "drives": len(setup.protocol.drives),
        "values": len(setup.protocol),
    }


def draw_setup(path: Path) -> dict[str, Any]:
    """Load and mesh a setup, in a worker. Return its facts, and its body for the page to draw."""
    from eit_fenicsx.app.views.body import describe_body

    setup = eit.Setup.load(path)
    body = describe_body(setup, eit.Mesh.generate(setup, "paper"), with_cells=False)
    return {"facts": _list_facts(setup), "body": body}
