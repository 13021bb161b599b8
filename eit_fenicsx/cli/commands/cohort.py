"""The command `compare` on a table of subjects and files."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from typer import Exit

import eit_fenicsx as eit
from eit_fenicsx.cli.flags import with_flags
from eit_fenicsx.cli.options import model as options
from eit_fenicsx.cli.options.chest import StudyOptions
from eit_fenicsx.cli.report import print_json, say, say_note
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.files.cohort import Entry, read_cohort
from eit_fenicsx.lungs.images.regions import check_regions
from eit_fenicsx.lungs.recording.recordings import join_recordings
from eit_fenicsx.lungs.stretches import parse_periods
from eit_fenicsx.parallel import is_first_rank
from eit_fenicsx.result.cohort import save_cohort, summary
from eit_fenicsx.result.comparison import tabulate_periods
from eit_fenicsx.storage.ledger import check_outputs_spare_inputs, note_input

log = logging.getLogger(__name__)

type Row = Mapping[str, Any]

_TABLE = Path("eit-cohort.csv")
_NO_BASELINE = "The subject's first file failed, so there are no changes and no levels."


def compare_cohort(
    given: StudyOptions, output: list[Path] | None, as_json: bool, solver: options.ModelOptions
) -> None:
    """Compare each subject's recordings, and write all periods. Exit with 1 if any failed."""
    for path in (paths := output or [_TABLE]):
        options.check_output(path, ".csv", ".json")
    if given.periods or given.pressure or given.waveforms:
        raise InputError(
            "A cohort takes no --periods, --pressure or --waveforms. Periods go in its table."
        )
    subjects: dict[str, list[Entry]] = {}
    for entry in read_cohort(given.data[0]):
        subjects.setdefault(entry.subject, []).append(entry)
        note_input(entry.file)
    check_regions(given.regions)
    check_outputs_spare_inputs()
    build_model, rows = functools.lru_cache(4)(solver.model), []
    for number, entries in enumerate(subjects.values(), start=1):
        log.info("Subject %d of %d", number, len(subjects))
        rows += sorted(_compare_subject(given, entries, build_model), key=lambda row: row["line"])
    for path in paths if is_first_rank() else ():
        save_cohort(path, rows)
    found = summary(rows)
    if as_json:
        print_json(found)
    else:
        done = sum(row["status"] == "converged" for row in rows)
        say(f"Status: {found['status']}. {done} periods of {len(subjects)} subjects are measured.")
        for warning in found["warnings"]:
            say_note(warning)
        say(f"Wrote {', '.join(map(str, paths))}.")
    if found["status"] != "converged":
        raise Exit(1)


def _compare_subject(
    given: StudyOptions, entries: list[Entry], build_model: Callable[["eit.Setup"], "eit.Model"]
) -> list[Row]:
    """Return a row for each period of one subject, and one for each entry that fails."""
    given = replace(given, setup=next((e.setup for e in entries if e.setup), given.setup))
    loaded: dict[Path, tuple[eit.Setup, Any]] = {}
    rows, sound = [], []
    for entry in entries:
        try:
            spans = parse_periods(entry.periods or "0-end")
            found = loaded.get(entry.file) or given.load_recording(entry.file)
            join_recordings([*[r for _, r in loaded.values()][:1], found[1]], None)
        except InputError as error:
            rows.append(_describe_failure(entry, error))
        else:
            loaded[entry.file] = found
            sound += [(entry, span) for span in spans]
    if not sound:
        return rows
    files, (setups, recordings) = list(loaded), zip(*loaded.values(), strict=True)
    periods = ",".join(
        f"{files.index(e.file) + 1}:{a:f}-{b:f}".replace("inf", "end") for e, (_, a, b) in sound
    )
    is_stated = any(entry.periods for entry in entries)
    try:
        result = eit.compare(
            build_model(setups[0]),
            recordings,
            periods=periods if is_stated else None,
            **given.choices(),
        )
    except (InputError, SolverError) as error:
        return rows + [_describe_failure(e, error) for e in dict.fromkeys(e for e, _ in sound)]
    has_baseline = sound[0][0] is entries[0]
    notes = " ".join([*[_NO_BASELINE] * (not has_baseline), *map(with_flags, result.warnings)])
    for k, row in enumerate(tabulate_periods(result)):
        own = (e for e, _ in sound if e.file == files[row["recording"] - 1])
        if not has_baseline:
            row |= dict.fromkeys(n for n in row if "_change" in n or n.startswith("end_expiratory"))
        if result.status == "empty_period" and row["breaths"]:
            row["status"] = "converged"
        message = "" if row["status"] == "converged" else result.message
        entry = sound[k][0] if is_stated else next(own)
        rows.append(
            _identify(entry) | {"status": "", "message": message} | row | {"warnings": notes}
        )
    return rows


def _identify(entry: Entry) -> dict[str, Any]:
    return {"subject": entry.subject, "condition": entry.condition, "line": entry.line}


def _describe_failure(entry: Entry, error: Exception) -> Row:
    """Return a row that gives the cause, without the file's name, which may be a patient's."""
    message = with_flags(str(error)).replace(str(entry.file), "The file")
    return _identify(entry) | {"status": "failed", "message": message}
