import sys

import pytest

import eit_fenicsx as eit


def test_the_import_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "eit_fenicsx.torch", raising=False)
    with pytest.raises(ImportError, match=r'needs PyTorch.*pip install "\.\[torch\]"') as caught:
        import eit_fenicsx.torch  # noqa: F401
    assert isinstance(caught.value, eit.InputError)
