"""Models that differ from a given one in their protocol, setup, background or cost."""

from dataclasses import replace

from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.embedding import Regions
from eit_fenicsx.model.discretisation import (
    Discretisation,
    _check_fits,
    check_cell_values,
    keep_last_variant,
    long_body_on,
    regions_on,
)
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.problem.acquisition.channels import Channels
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.domain import (
    has_fixed_mesh,
)
from eit_fenicsx.problem.interior.tensors import split_tensors
from eit_fenicsx.problem.quality import QUALITIES
from eit_fenicsx.setup.setup import Setup

# On more cells than this, a search runs on the default mesh first.
_DRAFT_CELLS = 100_000


def with_protocol(model: Model, protocol: Protocol) -> Model:
    """Make a model with another protocol on the same mesh.

    For one that gives the same values, this is the model itself, with its own stated conventions.
    """
    return (
        model
        if protocol == model.setup.protocol
        else _change_protocol(discretisation(model), protocol)
    )


def with_setup(model: Model, setup: Setup) -> Model:
    """Make a model of another setup, with the same quality, order and backend."""
    return _remake_model(discretisation(model), (setup, model.quality, model.order))


def with_order(model: Model, order: int) -> Model:
    """Make the model with elements of another order on the same mesh, for fields and cells."""
    return model if order == model.order else _OF_ORDER[order](discretisation(model), order)


def with_channels(model: Model, channels: Channels | None) -> Model:
    """Make a model with other channels on the same mesh. None makes them ideal."""
    return (
        model
        if channels == model.setup.channels
        else _change_channels(discretisation(model), channels)
    )


def with_level(model: Model, level: float | None) -> Model:
    """Make a model whose regions scale with the background, and are as stated at `level`."""
    base = discretisation(model)
    return model if level == base.level else _change_level(base, level)


def with_background(model: Model, ratios: Floats) -> Model:
    """Make a model whose cells have `ratios` times a phantom's background, in place of regions.

    It stays on this mesh.
    """
    base = discretisation(model)
    problem = replace(base.problem, regions=Regions(ratios, 0 * ratios))
    return model_of(replace(base, problem=problem, is_generated=False))


def split_anisotropy(model: Model, tensors: ArrayLike) -> tuple[Model, Numbers]:
    """Turn one tensor a cell into one σ a cell, and a model in which that σ gives those tensors.

    The model stays on this mesh.
    """
    base = discretisation(model)
    sigma, anisotropy = split_tensors(check_cell_values("The background", tensors, model.mesh))
    problem = replace(base.problem, anisotropy=anisotropy)
    return model_of(replace(base, problem=problem, is_generated=False)), sigma


def draft(model: Model, *, errors_cancel: bool = False) -> Model:
    """Choose a model of the same problem that is cheap enough to search with; often this one.

    Where its error at the electrodes is the same in two frames, and so cancels, a uniform mesh of
    first order can replace the default one. It follows outlines better at a fifth of the cost.
    """
    base, cells = discretisation(model), len(model.mesh.cells)
    if base.remeshes or (cells > _DRAFT_CELLS and not has_fixed_mesh(model.setup.domain)):
        cheaper = _remake_model(base, (model.setup, "default", None))
        return cheaper if base.remeshes or len(cheaper.mesh.cells) < cells / 2 else model
    kind = model.quality, model.order, model.mesh.dim
    is_default = base.is_generated and kind == ("default", 2, 2)
    return _remake_model(base, (model.setup, "paper", 1)) if errors_cancel and is_default else model


@keep_last_variant
def _change_protocol(base: Discretisation, protocol: Protocol) -> Model:
    setup = replace(base.setup, protocol=protocol)
    problem = replace(base.problem, protocol=protocol)
    made = replace(base, setup=setup, problem=problem)
    if under := getattr(vars(base).get("solver"), "under", None):  # a solver that can be shared
        vars(made)["solver"] = under(protocol)
    return model_of(made)


@keep_last_variant
def _change_channels(base: Discretisation, channels: Channels | None) -> Model:
    return model_of(replace(base, setup=replace(base.setup, channels=channels)))


@keep_last_variant
def _remake_model(base: Discretisation, how: tuple[Setup, str, int | None]) -> Model:
    setup, quality, order = how
    model = Model(setup, base.backend, quality=quality, order=order, **vars(base.options))
    return with_level(model, base.level)


@keep_last_variant
def _change_level(base: Discretisation, level: float | None) -> Model:
    problem = replace(base.problem, regions=regions_on(base.problem.mesh, base.setup, level))
    return model_of(replace(base, problem=problem, level=level))


def _change_order(base: Discretisation, order: int) -> Model:
    _check_fits(base.problem.mesh, order)
    # A higher order serves to measure the model's error, so a long body gets more modes as well.
    quality = QUALITIES["fine"] if order > base.problem.order else base.quality
    long_body = long_body_on(base.problem.mesh, order, base.setup, quality)
    problem = replace(base.problem, order=order, long_body=long_body)
    return model_of(replace(base, problem=problem, is_generated=False))


_OF_ORDER = {order: keep_last_variant(_change_order) for order in (1, 2, 3)}
