"""The forward model and our datasets in PyTorch, for learned reconstruction."""

from importlib.util import find_spec

from eit_fenicsx.errors import InputError

if not find_spec("torch"):

    class _NoTorchError(InputError, ModuleNotFoundError):
        """PyTorch is absent. A program that can do without it catches an `ImportError`."""

    raise _NoTorchError(
        'eit_fenicsx.torch needs PyTorch. Run `pip install ".[torch]"` in the project\'s folder, '
        "or `conda install pytorch-cpu`."
    )

from eit_fenicsx.torch.dataset import Dataset
from eit_fenicsx.torch.function import voltage_function

__all__ = ["Dataset", "voltage_function"]
