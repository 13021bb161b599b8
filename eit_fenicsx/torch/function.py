"""The voltages as an operation that PyTorch can differentiate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.field_products import Assembly, CellFields, FieldProducts
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.batches import check_each
from eit_fenicsx.model.model import Model, discretisation, through_channels


def voltage_function(model: Model) -> Callable[[torch.Tensor], torch.Tensor]:
    """Build `voltages(sigma)`, which maps a tensor (..., cells) in S/m to the data (..., N) in V.

    σ has one positive value for each cell of `model.mesh`, and the leading axes are a batch. The
    `model` may be of either backend. It solves in double precision, and the result has the device
    and the precision of σ, single at least. It is complex if σ, a contact or a region is.

    The backward pass reuses the potentials of the forward one, so it solves nothing and forms no
    Jacobian. There are first derivatives only, in reverse mode.
    """
    if not isinstance(model, Model):
        raise InputError(f"voltage_function needs a Model, not {model!r:.40}. Use Model(setup).")
    cells, values = len(model.mesh.cells), len(model.setup.protocol)
    products = _Products(model)

    def voltages(sigma: torch.Tensor) -> torch.Tensor:
        if not isinstance(sigma, torch.Tensor):
            raise InputError(f"σ must be a tensor, not {sigma!r:.40}. Use torch.as_tensor.")
        if sigma.shape[-1:] != (cells,):
            raise InputError(
                f"Expected one σ per cell on the last axis, (..., {cells}), but found shape "
                f"{tuple(sigma.shape)}. Give σ at `model.mesh.centroids`."
            )
        rows = sigma.reshape(-1, cells).to(torch.promote_types(sigma.dtype, torch.float32))
        if torch.is_grad_enabled() and rows.requires_grad and len(rows):
            data = _Voltages.apply(rows, model, products)
        else:
            data = _to_tensor(model.simulate(_to_array(rows)), like=rows)
        return data.reshape(*sigma.shape[:-1], values)

    return voltages


class _Products:
    """Products with the Jacobians of a model's frames, which share one map from the cells."""

    def __init__(self, model: Model) -> None:
        self._protocol, self._gains = model.setup.protocol, discretisation(model).distortion[0]
        self._assemblies: dict[np.dtype, Assembly] = {}

    def pull_back(self, fields: CellFields, weights: Numbers) -> Numbers:
        """Multiply `weights` (N,) by the Jacobian of the frame with these `fields`."""
        products = FieldProducts(fields, self._protocol, self._assemblies.get(fields.dA.dtype))
        self._assemblies[fields.dA.dtype] = products.assembly
        return products.transposed_times(self._gains * weights)


class _Voltages(torch.autograd.Function):
    """The data (n, N) of σ (n, cells). Each frame's potentials live as long as the graph does."""

    @staticmethod
    def forward(
        context: Any, sigma: torch.Tensor, model: Model, products: _Products
    ) -> torch.Tensor:
        base = discretisation(model)
        solved = list(base.solver.cell_fields_of_each(check_each(base, _to_array(sigma), None)))
        context.fields = [fields for _, fields in solved]
        context.products, context.is_complex = products, sigma.is_complex()
        return _to_tensor(np.array([through_channels(model, v) for v, _ in solved]), like=sigma)

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        if torch.is_grad_enabled():
            raise InputError(
                "The voltages have first derivatives only. Leave out create_graph=True, or use "
                "jax_backend.voltage_function."
            )
        # For complex values PyTorch expects the conjugate transpose of the Jacobian.
        rows = zip(context.fields, _to_array(weights).conj(), strict=True)
        gradient = np.array([context.products.pull_back(*row) for row in rows]).conj()
        gradient = gradient if context.is_complex else gradient.real
        return _to_tensor(gradient, like=weights), None, None


def _to_array(tensor: torch.Tensor) -> Numbers:
    return tensor.numpy(force=True)


def _to_tensor(array: Numbers, *, like: torch.Tensor) -> torch.Tensor:
    """Convert an array to the device and the precision of another tensor."""
    kind = like.dtype.to_complex() if np.iscomplexobj(array) else like.dtype.to_real()
    return torch.as_tensor(array, dtype=kind, device=like.device)
