import errno

import pytest

import eit_fenicsx as eit
from eit_fenicsx.storage.atomic import replacing


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), eit.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, fault, raised):
    path = tmp_path / "data.csv"
    path.write_text("earlier")
    with pytest.raises(raised), replacing(path) as scratch:
        scratch.write_text("half")
        raise fault
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]
