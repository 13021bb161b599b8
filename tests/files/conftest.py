import pytest

import eit_fenicsx as eit


@pytest.fixture
def read(tmp_path):
    """Read bytes from a file whose name says nothing of its format."""

    def of_content(content, **options):
        (tmp_path / "data").write_bytes(content)
        return eit.read(tmp_path / "data", **options)

    return of_content
