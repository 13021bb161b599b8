"""A program that saves each visible sheet of the workbook on its input as text, by calamine.

    python sheet_export.py FOLDER LIMIT

It writes FOLDER/0, FOLDER/1, ... and prints the sheets' names as JSON. calamine holds a sheet as a
full rectangle and aborts if that does not fit in memory, which one stray cell or one damaged byte
can bring about. Hence a process of its own, which imports nothing else of ours.
"""

import io
import json
import sys
from contextlib import suppress
from pathlib import Path

TOO_LARGE, PROTECTED = 3, 4  # exit codes
_MEMORY = 4  # times the limit on bytes: a cell takes about twice as much in memory as in XML


def export(folder: Path, limit: int) -> int:
    """Write the sheets, in at most `limit` bytes, and return the exit code."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    _limit_memory(_MEMORY * limit)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    except PasswordError:
        return PROTECTED
    shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
    names = [sheet.name for sheet in book.sheets_metadata if (sheet.typ, sheet.visible) == shown]
    for number, name in enumerate(names):
        sheet = book.get_sheet_by_name(name)
        with (folder / str(number)).open("wb") as text:
            for row in sheet.iter_rows() if sheet.height else ():
                line = "\t".join(_format_cell(cell, is_alone=len(row) == 1) for cell in row)
                if (limit := limit - text.write(f"{line}\n".encode())) < 0:
                    return TOO_LARGE
    print(json.dumps(names))
    return 0


def _limit_memory(size: int) -> None:
    """Limit this process to `size` bytes and no core dump, where the system can. Windows cannot."""
    with suppress(ImportError):
        import resource

        for kind, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, size)):
            with suppress(ValueError, OSError):  # a lower limit is in force, or there is none
                resource.setrlimit(kind, (most, most))


def _format_cell(cell: object, is_alone: bool) -> str:
    """Write a cell as text. One that is alone in its row may be a whole line, pasted in."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    text = " ".join(str(cell).splitlines())
    return text if is_alone else text.replace("\t", " ").replace('"', "")


if __name__ == "__main__":
    sys.exit(export(Path(sys.argv[1]), int(sys.argv[2])))
