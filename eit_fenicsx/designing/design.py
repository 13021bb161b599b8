"""The public entry to designs."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.symmetry import mirror_notes
from eit_fenicsx.designing.currents import LIMITS, Currents, Limit
from eit_fenicsx.designing.goals import (
    Detection,
    Goal,
    Parameters,
    RegionOfInterest,
    contacts,
    known_values,
)
from eit_fenicsx.designing.positions import best_layout, check_movable
from eit_fenicsx.designing.rows import MAX_ROWS, RowSearch
from eit_fenicsx.errors import InputError
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_channels, with_protocol
from eit_fenicsx.problem.acquisition.conventions import Conventions
from eit_fenicsx.problem.acquisition.patterns import adapt_protocol, touching
from eit_fenicsx.problem.acquisition.protocol import (
    Protocol,
    conventions,
    restate_protocol,
)
from eit_fenicsx.problem.checks import choice, positive, whole
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.interior.region import Region, checked_regions
from eit_fenicsx.problem.interior.shapes import Shape
from eit_fenicsx.result.design import Design, Prediction
from eit_fenicsx.setup.setup import Setup

log = logging.getLogger(__name__)

GOALS = ("parameters", "image", "detection")
_MAX_DRIVES = 256
# A factor on the error bars, or on the accuracy that they call for, which is worth a warning.
_WIDER = 1.5
_LOSS = 0.02  # a smaller one may be the search's own


def design(
    model: Model,
    target: Phantom,
    *,
    noise: float,
    goal: str | None = None,
    region: str | Shape | Sequence[Sequence[float]] | None = None,
    known: Sequence[str] = (),
    limit: str = "electrode",
    drives: int | None = None,
    rows: int | None = None,
    positions: bool = False,
) -> Design:
    """Find the currents, and with `positions` the electrodes' places, that best serve a `goal`.

    The `model` holds the present rig. Electrodes that its protocol excludes are not used.

    "parameters" minimises the geometric mean of the error bars of a fit of the `target`, less those
    that are `known`, such as "sigma" or "contact_impedance". "image" does so for an image's mean
    and pointwise error in a `region`: a shape, a polygon, the name of one of the setup's, or else
    the whole body. "detection" maximises the signal of the target's shapes. By default the goal is
    the image if there is a region or no shape, detection for one drive, and else the parameters.

    `noise` is relative to the root mean square of the present data, and then stays the same in V.
    Each of the `drives` keeps within a `limit` taken from the setup's drives: their largest current
    on one "electrode", their largest "sum" of currents, which is what must be limited on a person,
    or their largest "sum-of-squares". With `rows`, so many four-electrode rows are picked instead.

    By default there are as many `drives` as the setup has, up to one an electrode, and each takes
    all of the setup's readings, on driven electrodes too. There may be up to 2000 `rows`, each on
    four different electrodes and turned to read positive. `positions` needs all electrodes on a 2D
    wall. Electrodes keep their order, and stay half a width apart unless they are closer
    already.

    Error bars come from the posterior, linearised at the target. Those of a fit are with no
    reference frame and unknown contacts. Those of an image are under the "smoothness" prior, with a
    deviation of 0.3 in log σ. Detection gives one pattern, by Isaacson's distinguishability.

    Patterns are found by projected gradients from many starts, and rows by exchange. Positions
    start from the best of five layouts, gathered ever more towards the target, and follow shape
    derivatives through 20 more meshes. Each search is local.
    """
    _check_body(model, target)
    if positions:
        check_movable(model)
    channels, model = model.setup.channels, with_channels(model, None)
    setup, stated = model.setup, conventions(model.setup.protocol)
    present = adapt_protocol(setup.protocol, keep=~touching(setup.protocol, stated.exclude))
    volts = positive("The noise", noise) * _root_mean_square(_simulate(model, present, target))
    if rows is not None and drives is not None:
        raise InputError("Rows bring their own drives. Give `rows=` or `drives=`, not both.")
    usual = "detection" if drives == 1 else "parameters"
    is_image = region is not None or not target.shapes
    kind = choice("goal", goal or ("image" if is_image else usual), GOALS)
    bound, notes = _derive_limit(present, choice("limit", limit, LIMITS)), list[str]()
    search: Currents | RowSearch
    if rows is None:
        count = 1 if kind == "detection" else min(len(present.drives), present.electrodes)
        count = whole("The number of drives", count if drives is None else drives, 1, _MAX_DRIVES)
        search = Currents(count, _choose_measures(present, bound, notes), bound)
    else:
        count = whole("The number of rows", rows, 1, MAX_ROWS)
        search = RowSearch(count, bound.pair_current, present.electrodes, stated.exclude)

    _check_goal(kind, target, region, known)
    area = _resolve_region(region, setup)
    reported: Goal
    if kind == "image":
        most = bound.size * np.sqrt(count * present.electrodes)
        reported = RegionOfInterest.of(target, area, setup.domain, volts, most)
    else:
        reported = Parameters(target, known_values(known, target, present.electrodes), volts)
    if not reported.names:
        raise InputError("Every parameter is known. Leave at least one out of `known=`.")
    sought = Detection(target, volts) if kind == "detection" else reported

    log.info("Designing")
    criterion = reported.criterion(model)
    protocol = search.best(criterion if sought is reported else sought.criterion(model))
    rig, protocol = best_layout(model, sought, search, protocol) if positions else (model, protocol)

    def predict(on: Model, protocol: Protocol) -> Prediction:
        own = criterion if on is model else reported.criterion(on)
        std = np.sqrt(own.variances(own.root(own.jacobian(protocol))))
        return _predict_signals(with_protocol(on, protocol), target, std, volts)

    after = predict(
        rig, _restore_conventions(protocol, rig, target, stated, is_rows=rows is not None)
    )
    after = after._replace(setup=replace(after.setup, channels=channels))
    rival = predict(model, search.trigonometric()) if isinstance(search, Currents) else None
    before = predict(model, present)
    found = Design(kind, target, area, reported.names, volts, before, after, rival, ())
    return replace(
        found,
        warnings=(*notes, *_list_warnings(found, with_protocol(rig, after.setup.protocol), sought)),
    )


def _check_body(model: Model, target: Phantom) -> None:
    if not isinstance(model, Model) or not isinstance(target, Phantom):
        raise InputError("A design needs a Model, and then a Phantom as its target.")
    if np.iscomplexobj([*target.parameters, *(r.conductivity for r in model.setup.regions)]):
        raise InputError("A design is for real conductivities. Give their real parts.")
    if not model.setup.regions and {shape.sigma for shape in target.shapes} == {target.background}:
        raise InputError(
            "The target has the same conductivity as the background, so no currents can show it. "
            "Give it a contrast, or name its place with `region=`."
        )


def _check_goal(kind: str, target: Phantom, region: object, known: Sequence[str]) -> None:
    if kind != "image" and region is not None:
        raise InputError("A region of interest belongs to an image. Leave out `goal=`.")
    if kind == "image" and len(known):
        raise InputError("An image has no parameters that could be known. Leave out `known=`.")
    if kind == "detection" and not target.shapes:
        raise InputError("There is nothing to detect. Give the target a shape.")


def _resolve_region(
    region: str | Shape | Sequence[Sequence[float]] | None, setup: Setup
) -> Region | None:
    """Turn a region's name or outline into a checked `Region`."""
    if isinstance(region, str):
        named = {own.name.strip().lower(): own for own in setup.regions}
        if not named:
            raise InputError(f"The setup has no regions, so none is {region!r}. Give an outline.")
        return named[choice("region", region, named)]
    if region is None:
        return None
    return checked_regions([Region("of interest", 1.0, region)], setup.domain)[0]


def _derive_limit(present: Protocol, name: str) -> Limit:
    """Take the limit of this name from the largest of the present drives."""
    excluded = [k - 1 for k in conventions(present).exclude if isinstance(k, int)]
    usable = ~np.isin(np.arange(present.electrodes), excluded)
    size = np.linalg.norm(present.drives, LIMITS[name], axis=1).max()
    return Limit(float(size), LIMITS[name], usable)


def _choose_measures(present: Protocol, limit: Limit, notes: list[str]) -> Floats:
    """Keep the instrument's own readings if it has a fixed set, and else take adjacent pairs."""
    own = present.measures[np.unique(present.pairs[:, 1])]
    if len(own) <= present.electrodes:
        return own
    notes.append(
        f"The setup reads {len(own)} different voltages, so the design reads adjacent pairs. For "
        "an instrument with one source, use `rows=`."
    )
    eye = np.eye(present.electrodes)[limit.usable]
    return np.roll(eye, -1, axis=0) - eye


def _restore_conventions(
    protocol: Protocol, model: Model, target: Phantom, stated: Conventions, *, is_rows: bool
) -> Protocol:
    """Give a designed protocol those of the setup's conventions that still hold.

    Four-electrode rows are turned so that each value is positive.
    """
    if is_rows:
        drive, reading = protocol.pairs.T
        signs = np.where(_simulate(model, protocol, target) < 0, -1, 1)[:, None]
        measures = signs * protocol.measures[reading] + 0.0
        measures, reading = np.unique(measures, axis=0, return_inverse=True)
        protocol = Protocol(protocol.drives, measures, np.column_stack([drive, reading.ravel()]))
    # The readings' signs are the instrument's already, so a reversal must not act twice.
    polarity = None if stated.polarity == "reversed" else stated.polarity
    is_same = np.array_equal(protocol.measures, model.setup.protocol.measures)
    measure = stated.measure if is_same and polarity == stated.polarity else None
    broken = tuple(k for k in stated.exclude if isinstance(k, int))
    return restate_protocol(
        protocol, Conventions(measure=measure, polarity=polarity, exclude=broken)
    )


def _simulate(model: Model, protocol: Protocol, body: Phantom) -> Floats:
    return with_protocol(model, protocol).simulate(body, contact_impedance=contacts(model))


def _root_mean_square(voltages: Floats) -> float:
    return float(np.sqrt(np.mean(voltages**2)))


def _predict_signals(model: Model, target: Phantom, std: Floats, noise: float) -> Prediction:
    """Complete a `Prediction` from its error bars: the signal, noise and sensitivity."""
    z = contacts(model)
    data, empty = (
        model.simulate(p, contact_impedance=z) for p in (target, Phantom(target.background))
    )
    signal = float(np.linalg.norm(data - empty)) / noise if target.shapes else None
    J = model.jacobian(discretisation(model).sample_at_centroids(target), contact_impedance=z)
    sensitivity = np.sqrt(np.einsum("nc,nc->c", J, J)) / model.mesh.areas
    return Prediction(
        model.setup, std, signal, noise / _root_mean_square(data), model.mesh, sensitivity
    )


def _list_warnings(found: Design, model: Model, sought: Goal) -> list[str]:
    after, values = found.after, len(found.setup.protocol)
    notes = mirror_notes(found.setup, np.ones(values, dtype=bool))
    old, new = (abs(one.setup.protocol.drives) for one in (found.before, after))
    if np.count_nonzero(old, axis=1).max() == 2 < np.count_nonzero(new, axis=1).max():
        notes.append("These drives need a source for each electrode. With one source, use `rows=`.")
    before, total = (drives.sum(axis=1).max() / 2 for drives in (old, new))
    if total > before * (1 + 1e-9):
        notes.append(
            f"These drives pass up to {1e3 * total:.3g} mA through the body, not "
            f'{1e3 * before:.3g}. On a person that total must be limited: set `limit="sum"`.'
        )
    if found.gain < 1 / (1 + _LOSS):
        notes.append(
            f"With {values} values for its {len(found.before.setup.protocol)}, the design is worse "
            "than the present protocol. Allow more."
        )
    if found.goal == "detection":
        notes.append(
            "This design shows best whether the target is there, and may not tell its parameters. "
            'For those, set `goal="parameters"`.'
        )
    elif after.relative_noise < found.before.relative_noise / _WIDER:
        notes.append(
            f"The noise is {100 * after.relative_noise:.2g}% of the new data. The error bars hold "
            "only if the currents and the geometry are known well enough for that."
        )
    if isinstance(sought, Parameters) and (widening := sought.widening(model, after.std)) > _WIDER:
        notes.append(
            f"A fit at quality '{model.quality}' allows for the mesh's error too, and reports "
            f"error bars {widening:.2g} times as wide."
            + ' Fit with `quality="fine"`.'
            * (model.quality != "fine")
        )
    return notes
