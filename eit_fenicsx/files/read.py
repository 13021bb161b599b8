"""From a path to a measurement, whatever the file is called."""

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.delimited import read_delimited
from eit_fenicsx.files.goemf import read_goemf
from eit_fenicsx.files.matlab import is_matlab, read_matlab
from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, read_bytes


def read(path: PathLike, *, variable: str | None = None) -> Measurement:
    """The voltages in a CSV or other text table, or in a KIT4 `.mat` file."""
    content = read_bytes(path, limit=1 << 27)
    try:
        if str(path).endswith(".get"):
            return read_goemf(content)
        return read_matlab(content) if is_matlab(content) else read_delimited(decode(content, "It"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
