"""Cases shared out over MPI ranks, and kept on disk as they finish so that a run can resume.

Each process appends fixed-size records to a file of its own. A record ends with its checksum, so
one that a kill or a full disk cut short is simply computed again. Cores differ in speed, so ranks
take ever smaller shares of what is left as they go: the guided self-scheduling of Polychronopoulos
and Kuck, IEEE Trans. Comput. 36 (1987) 1425.
"""

import json
import logging
import math
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from eit_fenicsx import __version__
from eit_fenicsx.arrays import Booleans, Integers
from eit_fenicsx.errors import InputError
from eit_fenicsx.parallel import world
from eit_fenicsx.storage.atomic import check_writable, refusal, staging

log = logging.getLogger(__name__)

MAX_CASES = 10_000_000
_VERSION = 1
# So many bytes of records are read at a time, and computed in one batch at most.
_BLOCK_BYTES, _BATCH_BYTES = 1 << 22, 1 << 26
# A rank takes this part of an even share of the cases that are left, so it may be four times as
# slow as the others before they wait for it.
_SHARE = 0.25
_OWN_FILES = ("*.records", ".*.part*", "settings.json", "taken", "taken.lock", "lock")

type Columns = list[tuple[Any, ...]]
type Record = dict[str, Any]  # one case's value in each column
type ComputeBatch = Callable[[Sequence[int]], Iterable[Mapping[str, Any]]]


class Checkpoint:
    """The records of the first `count` cases, in the folder `output`.parts."""

    def __init__(self, output: Path, fields: Columns, count: int) -> None:
        self.folder = output.resolve().with_name(f"{output.name}.parts")
        self.dtype = np.dtype([("case", "<i8"), *fields, ("checksum", "<u4")])
        self.count = count

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the intact records, some at a time, in no particular order."""
        size = self.dtype.itemsize
        for path in sorted(self.folder.glob("*.records")):
            with path.open("rb") as stream:
                while content := stream.read(size * (1 + _BLOCK_BYTES // size)):
                    records = np.frombuffer(content, self.dtype, len(content) // size)
                    is_intact = _checksums(records) == records["checksum"]
                    is_wanted = is_intact & (records["case"] < self.count)
                    yield records if is_wanted.all() else records[is_wanted]

    def runs(self) -> Iterator[np.ndarray]:
        """Yield the intact records in runs of consecutive cases."""
        for records in filter(len, self.blocks()):
            yield from np.split(records, 1 + np.flatnonzero(np.diff(records["case"]) != 1))

    def table(self) -> np.ndarray:
        """Load all records, in the order of their cases."""
        records = np.concatenate(list(self.blocks()))
        return records[np.unique(records["case"], return_index=True)[1]]

    def _mark_finished(self) -> Booleans:
        finished = np.zeros(self.count, dtype=bool)
        for records in self.blocks():
            finished[records["case"]] = True
        return finished

    def _compute_and_append(
        self, missing: Integers, compute: ComputeBatch, size: int, ranks: int
    ) -> None:
        began, path, own = time.monotonic(), self.folder / f"{secrets.token_hex(8)}.records", 0
        most = max(1, _BATCH_BYTES // self.dtype.itemsize)
        batches = (
            batch[start : start + most]
            for share in self._take_shares(missing, ranks)
            for batch in np.split(share, 1 + np.flatnonzero(np.diff(share // size)))
            for start in range(0, len(batch), most)
        )
        for k, cases in enumerate(batches):
            records = np.zeros(len(cases), self.dtype)
            with _muting_progress():
                for row, record in enumerate(compute(cases.tolist())):
                    for name, value in record.items():
                        records[name][row] = value
            records["case"] = cases
            records["checksum"] = _checksums(records)
            try:
                with path.open("ab") as stream:
                    stream.write(records.tobytes())
            except OSError as error:
                raise refusal(self.folder, error) from error
            own += len(cases)
            done = min(ranks * own, len(missing))  # if the others are as fast
            seconds = (time.monotonic() - began) * (len(missing) / done - 1)
            left = f", {seconds:.0f} s to go" if k else ""
            log.info("Case %d of %d%s", self.count - len(missing) + done, self.count, left)

    def _take_shares(self, cases: Integers, ranks: int) -> Iterator[Integers]:
        """Yield this rank's cases. The length of a file counts those that any rank has taken."""
        if ranks == 1:
            yield cases
            return
        counter, lock = self.folder / "taken", FileLock(self.folder / "taken.lock")
        while True:
            try:
                with lock.acquire(poll_interval=0.002), counter.open("rb+") as stream:
                    first = stream.seek(0, os.SEEK_END)
                    share = math.ceil(_SHARE * (len(cases) - first) / ranks)
                    end = stream.truncate(first + share)
            except FileNotFoundError:
                raise InputError(f"A rank cannot see {self.folder}. All must share it.") from None
            except OSError as error:
                raise refusal(self.folder, error) from error
            if first == end:
                return
            yield cases[first:end]


def run_cases(
    checkpoint: Checkpoint, settings: Mapping[str, Any], compute: Callable[[int], Mapping[str, Any]]
) -> AbstractContextManager[bool]:
    """Do as `run_batches` does, for cases that are computed one at a time."""
    return run_batches(checkpoint, settings, partial(map, compute), 1)


@contextmanager
def run_batches(
    checkpoint: Checkpoint, settings: Mapping[str, Any], compute: ComputeBatch, size: int
) -> Iterator[bool]:
    """Compute the cases that are missing, then yield whether this rank is to write the output.

    The cases of a batch lie between one multiple of `size` and the next. Each record that
    `compute` gives must depend on `settings` and its case's number alone. The records are removed
    once the block has succeeded.
    """
    comm = world()
    rank, ranks = (comm.rank, comm.size) if comm else (0, 1)
    with ExitStack() as stack:
        finished = np.zeros(checkpoint.count, dtype=bool)
        if rank == 0:
            stack.enter_context(_claiming_folder(checkpoint, settings))
            finished = checkpoint._mark_finished()
            if finished.any():
                log.warning("Resuming: %d of %d cases are done.", finished.sum(), checkpoint.count)
            _check_space(checkpoint, int((~finished).sum()))
        if comm:
            comm.Bcast(finished)
        checkpoint._compute_and_append(np.flatnonzero(~finished), compute, size, ranks)
        if comm:
            comm.Barrier()
        if rank == 0 and not checkpoint._mark_finished().all():
            raise InputError(
                f"Cases are missing from {checkpoint.folder}. All ranks must share that folder."
            )
        yield rank == 0
    if rank == 0:
        _remove_records(checkpoint.folder)


def _remove_records(folder: Path) -> None:
    """Remove our own files from the folder, and then the folder if that leaves it empty."""
    with suppress(OSError):
        for pattern in _OWN_FILES:
            for path in folder.glob(pattern):
                path.unlink()
        folder.rmdir()


@contextmanager
def _claiming_folder(checkpoint: Checkpoint, settings: Mapping[str, Any]) -> Iterator[None]:
    """Hold the folder, having made sure that any records in it belong to these settings."""
    folder, manifest = checkpoint.folder, checkpoint.folder / "settings.json"
    check_writable(folder, folder=True)
    ours = {
        "version": _VERSION,
        "package": __version__,
        **settings,
        "record": str(checkpoint.dtype),
    }
    ours = json.loads(json.dumps(ours))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / "lock", timeout=2).acquire()
    except Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait for it, or choose another output."
        ) from None
    except OSError as error:
        raise refusal(folder, error) from error
    with lock:
        if any(folder.glob("*.records")):
            try:
                theirs = dict(json.loads(manifest.read_bytes()))
            except (OSError, ValueError, TypeError):
                theirs = {}
            if differing := [key for key in ours if theirs.get(key) != ours[key]]:
                raise InputError(
                    f"{folder} holds an unfinished run with another '{differing[0]}'. Repeat that "
                    "run's options to resume it, or delete the folder."
                )
        try:
            for path, text in ((manifest, json.dumps(ours)), (folder / "taken", "")):
                with staging(path) as scratch:
                    scratch.write_text(text)
        except OSError as error:
            raise refusal(folder, error) from error
        yield


def _check_space(checkpoint: Checkpoint, missing: int) -> None:
    """Refuse if the disk cannot hold the records and, beside them, the output made from them."""
    needed = checkpoint.dtype.itemsize * (missing + checkpoint.count)
    if needed > (free := shutil.disk_usage(checkpoint.folder).free):
        raise InputError(
            f"This needs {needed / 1e9:.3g} GB of disk, and {free / 1e9:.3g} GB is free. Ask for "
            "fewer cases or pixels, or choose another folder."
        )


@contextmanager
def _muting_progress() -> Iterator[None]:
    """Hide the steps within a case, since the count of cases is the progress to show."""
    package = logging.getLogger("eit_fenicsx")
    level = package.level
    package.setLevel(logging.WARNING)
    try:
        yield
    finally:
        package.setLevel(level)


def _checksums(records: np.ndarray) -> Integers:
    rows = records.view(np.uint8).reshape(len(records), records.itemsize)[:, :-4]
    # Begun from 1, so that a stretch of zeros left by a crash is no valid record.
    return np.array([zlib.crc32(row, 1) for row in rows], dtype=np.int64)
