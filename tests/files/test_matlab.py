import numpy as np
import pytest
from scipy.io import savemat

import eit_fenicsx as eit
from cases import shared


def test_kit4_check_values():
    data = eit.read(shared("data/kit4/datamat_1_0.mat"))
    assert data.values[:3] == pytest.approx([1.39389, -0.48297, -0.09461], abs=1e-5)
    assert (len(data.protocol), data.protocol.drives.max()) == (1264, pytest.approx(1.414e-3, 1e-3))


def test_truncated_and_foreign_files(tmp_path):
    path, pairs = tmp_path / "data.mat", np.eye(4) - np.roll(np.eye(4), 1, axis=0)
    savemat(path, {"CurrentPattern": pairs, "MeasPattern": pairs, "Uel": np.ones((4, 4))})
    whole = path.read_bytes()
    assert len(eit.read(path).values) == 16
    for size in (20, 130, 200, len(whole) - 8):
        path.write_bytes(whole[:size])
        with pytest.raises(eit.InputError, match="truncated"):
            eit.read(path)
