"""Running the Python file that --field names, to get the `Field` that it defines."""

import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType

import eit_fenicsx as eit
from eit_fenicsx.errors import InputError

_EXAMPLE = 'field = eit.Field(function, {"name": value})'
_MODULE = "eit_field_file"


def load_field(path: Path) -> "eit.Field":
    """Run the file as a module that may import its neighbours, and return its `field`."""
    names = _run_file(path)
    if "field" not in names:
        others = [name for name, value in names.items() if isinstance(value, eit.Field)]
        remedy = f"field = {others[0]}" if others else _EXAMPLE
        raise InputError(
            f"{path} does not define `field`. Add the line {remedy}, outside any function or `if`."
        )
    if not isinstance(field := names["field"], eit.Field):
        raise InputError(
            f"In {path}, `field` is a {type(field).__name__}, not an eit.Field. Write {_EXAMPLE}."
        )
    return field


def _run_file(path: Path) -> dict[str, object]:
    from eit_fenicsx.storage.reading import read_bytes

    if path.suffix.lower() != ".py":
        raise InputError(f"--field takes a Python file, whose name ends in .py, not {path}.")
    source, module = read_bytes(path), ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.modules[_MODULE] = module  # where a dataclass looks for its module
    sys.path.append(str(path.absolute().parent))
    try:
        code = compile(_decode_source(source), str(path), "exec")
        from eit_fenicsx.problem.interior.field_programs import in_float64

        # Arrays that the file makes keep all their digits, and what it prints stays out of --json.
        with in_float64(), redirect_stdout(sys.stderr):
            exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_describe_failure(path, error)) from error
    return vars(module)


def _decode_source(source: bytes) -> bytes | str:
    """Accept UTF-16 and Windows' encoding too, in which editors and shells may save a file."""
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        return source.decode("utf-16")
    try:
        source.decode()
    except UnicodeError:
        if b"coding" not in b"".join(source.splitlines()[:2]):
            return source.decode("cp1252", errors="replace")
    return source


def _describe_failure(path: Path, error: BaseException) -> str:
    """Name the file's line and the cause, in one line."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, SyntaxError) and not lines:
        lines, cause = [error.lineno] * bool(error.lineno), error.msg
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    if isinstance(error, InputError):
        return f"{place}: {error}"
    if isinstance(error, SystemExit):
        return f'{place}: the file ends the program. Put that under if __name__ == "__main__".'
    remedy = "Install it, or correct" if isinstance(error, ModuleNotFoundError) else "Correct"
    return f"{place}: {type(error).__name__}: {cause:.200}. {remedy} the file."
