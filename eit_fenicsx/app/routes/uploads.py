"""Bringing in files. The page lists them, sends each, and then asks for them to be sorted.

A file that is too large is so refused before any of it is sent.
"""

import secrets
import shutil
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple

from tornado.web import stream_request_body

import eit_fenicsx as eit
from eit_fenicsx.app.folder import make_file_name
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.sorting import sort_files

# In bytes, as the readers have them. A bedside device's file may be larger than others.
LIMIT, LIMITS = 1 << 30, {".eit": 1 << 32, ".bin": 1 << 32, ".toml": 1 << 24}
_MOST_FILES = 100_000
_GONE = "This upload has ended. Bring the files in again."


class _Expected(NamedTuple):
    path: Path
    size: int
    group: str  # the folder that it was in on the user's side, if any


class _Batch(NamedTuple):
    root: Path
    files: list[_Expected]


_batches: dict[str, _Batch] = {}


def _find_batch(key: str) -> _Batch:
    if key not in _batches:
        raise eit.InputError(_GONE)
    return _batches[key]


def _check_list(files: Any, room: int) -> list[tuple[PurePosixPath, int]]:
    """Check the name and size of each file that the page means to send."""
    if not isinstance(files, list) or not 0 < len(files) <= _MOST_FILES:
        raise eit.InputError(f"Choose between 1 and {_MOST_FILES:,} files.")
    checked = []
    for file in files:
        match file:
            case {"name": str(name), "size": int(size)} if size >= 0:
                path = PurePosixPath(name)
            case _:
                raise eit.InputError("A file has no name or no size. Reload the page.")
        if size > (limit := LIMITS.get(path.suffix.lower(), LIMIT)):
            raise eit.InputError(
                f"{make_file_name(path.name)} is larger than the limit of {limit >> 20} MiB. Check "
                "that it is the right file, or split it."
            )
        checked.append((path, size))
    if sum(size for _, size in checked) > room:
        raise eit.InputError("The work folder's disk has no room for these files. Free some space.")
    return checked


class UploadsRoute(Route):
    def post(self) -> None:
        files = _check_list(self.read_json().get("files"), shutil.disk_usage(self.folder.root).free)
        batch = _Batch(Path(tempfile.mkdtemp()), [])
        groups, taken = dict[PurePosixPath, int](), set[tuple[int, str]]()
        for path, size in files:
            group, name = groups.setdefault(path.parent, len(groups)), make_file_name(path.name)
            if (group, name.casefold()) in taken:  # a folder to itself keeps both
                group = -len(batch.files)
            taken.add((group, name.casefold()))
            label = path.parent.name and make_file_name(path.parent.name)
            batch.files.append(_Expected(batch.root / str(group) / name, size, label))
        _batches[key := secrets.token_hex(8)] = batch
        self.send_json({"id": key})


@stream_request_body
class UploadedFileRoute(Route):
    SUPPORTED_METHODS = ("PUT",)
    stream: BinaryIO | None = None
    failure: OSError | None = None

    def prepare(self) -> None:
        key, number = self.path_args
        if int(number) >= len(files := _find_batch(key).files):
            raise eit.InputError(_GONE)
        path, size, _ = files[int(number)]
        self.request.connection.set_max_body_size(size)  # type: ignore[union-attr]
        path.parent.mkdir(exist_ok=True)
        self.stream = path.open("wb")

    def data_received(self, chunk: bytes) -> None:
        try:
            if self.stream and not self.failure:
                self.stream.write(chunk)
                self.stream.flush()
        except OSError as error:
            self.failure = error

    def put(self, key: str, number: str) -> None:
        self.close_stream()
        if self.failure:
            raise self.failure
        self.send_json({})

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.close_stream()

    def close_stream(self) -> None:
        try:
            if self.stream:
                self.stream.close()
        except OSError as error:
            self.failure = error


class UploadRoute(Route):
    async def post(self, key: str) -> None:
        """Make items of the files, which must all have arrived whole."""
        batch, groups = _find_batch(key), dict[Path, list[_Expected]]()
        del _batches[key]
        made: dict[str, list[Any]] = {"data": [], "setups": [], "refused": []}
        try:
            for file in batch.files:
                if not file.path.is_file() or file.path.stat().st_size != file.size:
                    raise eit.InputError(f"{file.path.name} came in part only. Bring it in again.")
                groups.setdefault(file.path.parent, []).append(file)
            for files in groups.values():
                found = await sort_files(self.folder, [f.path for f in files], files[0].group)
                made = {kind: made[kind] + found[kind] for kind in made}
        finally:
            shutil.rmtree(batch.root, ignore_errors=True)
        self.send_json(made)

    def delete(self, key: str) -> None:
        if batch := _batches.pop(key, None):
            shutil.rmtree(batch.root, ignore_errors=True)
        self.send_json({})


ROUTES = [
    (r"/api/uploads", UploadsRoute),
    (r"/api/uploads/(\w+)", UploadRoute),
    (r"/api/uploads/(\w+)/([0-9]{1,6})", UploadedFileRoute),
]
