"""The public entry to fits."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.data.frames import prepare
from eit_fenicsx.data.sweeps import holds_sweep, prepare_sweep, weighted_difference
from eit_fenicsx.errors import InputError
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.noise.stated import StatedNoise
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.inverse.sampling import MOST_UNKNOWNS
from eit_fenicsx.methods.fits.field import fit_field
from eit_fenicsx.methods.fits.fixed import Fixed
from eit_fenicsx.methods.fits.sampling import add_samples
from eit_fenicsx.methods.fits.shapes import fit_shapes
from eit_fenicsx.methods.fits.spectrum import fit_sweep
from eit_fenicsx.methods.fits.stages import FitRequest
from eit_fenicsx.methods.fits.template import choose_template
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.checks import not_negative, whole
from eit_fenicsx.problem.interior.field import Field, parameter_priors
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside
from eit_fenicsx.problem.interior.shapes import BALLS, example
from eit_fenicsx.result.fit import Fit
from eit_fenicsx.result.fits.chains import FEWEST
from eit_fenicsx.storage.memory import check_memory


def invert(
    model: Model | None,
    data: ArrayLike,
    *,
    circles: int | str | None = None,
    shapes: Sequence[str] | None = None,
    start: Phantom | Field | None = None,
    fixed: Mapping[str, Any] | None = None,
    reference: ArrayLike | None = None,
    noise: StatedNoise = None,
    max_iterations: int = 100,
    tolerance: float = 0.0,
    damping: float = 0.0,
    admittivity: bool = False,
    frequency_difference: bool = False,
    samples: int = 0,
    seed: int = 0,
) -> Fit:
    """Fit shapes or a `Field`, and the contact impedances, to one frame. Check `status`.

    `data` and `reference`, a frame of the empty body, are (N,) in V with NaN where missing, or what
    `read` returns. Their order and polarity are detected, and `warnings` says what was assumed.
    With a `model` of None, or of the preset `paper`, so is a setup that suits the data.

    Ask for a number of `circles` (one by default, or "auto"), for `shapes` by kind, as in
    ["ellipse", "circle"], or give a `start`: a `Phantom`, or a `Field` with any parameters. Shapes
    of one kind come from left to right, unless a start or numbered fixed values order them. `fixed`
    maps names such as "sigma", "r_2", "background" or "contact_impedance" to known values.

    `noise` is one standard deviation relative to the root mean square of the data, or (N,) of them
    in V, or a covariance (N, N) in V², or a `NoiseModel`. By default it is estimated. The
    iteration ends at a minimum, or once ‖residual‖/‖data‖ is below `tolerance`. `damping`, in V²
    per squared SI unit, is a constant beside the adaptive one, as in the paper's protocol.

    With `admittivity` the data's phase counts too, and the phantom is complex. A sweep is then
    fitted with one geometry: see `Fit.spectra`. With `frequency_difference` the reference is the
    same body at another frequency, and a shape's σ shows how its contrast changed.

    After `max_iterations` steps of Levenberg-Marquardt the status is "not_converged".

    So many `samples` are drawn from the posterior, from the random `seed`, at about one solve each:
    see `Fit.interval`. There are four chains, and a warning if they have not mixed, which at
    quality "paper" can be slow. A fit that is not "converged" gets no samples.
    """
    count, seed = whole("samples", samples or 0, 0, 10**6), whole("The seed", seed, 0, 2**53)
    if 0 < count < FEWEST:
        raise InputError(f"Fewer than {FEWEST} samples cannot be checked. Try `samples=1000`.")
    is_sweep = admittivity and not frequency_difference and holds_sweep(data)
    if is_sweep and (count or isinstance(start, Field)):
        task = "be sampled" if count else "be fitted by a field"
        raise InputError(f"A sweep cannot {task}. Choose one frequency with `variable=`.")
    every = (
        prepare_sweep(model, data, reference)
        if is_sweep
        else [prepare(model, data, reference, admittivity)]
    )
    frames = weighted_difference(every[0]) if frequency_difference else every[0]
    if frames.is_recording:
        raise InputError(
            f"The data hold {len(frames.values)} frames, and a fit takes one. Choose it with "
            "`frames=`, or remove any extra column."
        )
    model, observed = frames.model, Observations.of(frames, frames.values, noise)
    template = choose_template(circles, shapes, start, model.mesh.dim)
    least = template or Phantom(1.0, [example(BALLS[model.mesh.dim])])
    known = Fixed.of(fixed, least, model.setup.electrodes.count)
    if "background" in known.shared and not frames.is_calibrated:
        raise InputError(
            "A background in S/m needs the current and the unit, which the data do not state. Give "
            "`current=` or `scale=`, or leave the background free."
        )
    _check_counts(observed, least, known, count)
    iterations = whole("max_iterations", max_iterations, 0, 10_000)
    tolerance, damping = not_negative("tolerance", tolerance), not_negative("damping", damping)
    settings = Settings(max_iterations=iterations, target=tolerance**2)
    if isinstance(start, Phantom):
        check_inside(start, model.setup.domain)
    is_complex = np.iscomplexobj(least.conductivity(model.mesh.centroids[:1]))
    if not admittivity and (known.is_complex or is_complex):
        raise InputError("A complex start or fixed value needs `admittivity=True`.")
    if admittivity and isinstance(start, Field) and not (known.is_complex or is_complex):
        raise InputError(
            "The field is real, so it cannot explain the data's phase. Give its conductivities "
            "complex values, such as 0.2 + 0j, or leave out `admittivity=True`."
        )
    options: dict[str, Any] = {
        "backend": model.backend,
        "quality": model.quality,
        "order": model.order,
    }
    options |= {"max_iterations": iterations, "tolerance": tolerance, "damping": damping}
    options["fixed"] = {
        str(key): np.asarray(value).tolist() for key, value in (fixed or {}).items()
    }
    options |= {"frequency_difference": True} if frequency_difference else {}
    request = FitRequest(template, start, known, noise, settings, damping, options)
    if is_sweep:
        return fit_sweep(every, request)
    fit, minimum = (fit_field if isinstance(start, Field) else fit_shapes)(frames, request)
    return add_samples(fit, minimum, count, seed) if count else fit


def _check_counts(
    data: Observations, template: Phantom | Field, fixed: Fixed, samples: int
) -> None:
    """Refuse more unknowns than the data can fix, or than can be sampled."""
    if isinstance(template, Field):
        is_free = ~np.isin(np.arange(len(template.names)), list(fixed.of_field))
        free = int(is_free.sum())
        unknowns = int(np.isinf(parameter_priors(template)[1][is_free]).sum())
        check_memory(
            100 * (data.count + free) * free, f"A fit of {free:,} parameters", "Use fewer."
        )
    else:
        free = unknowns = len(template.names) - len(fixed.by_index(template))
    if data.used.sum() <= unknowns:
        raise InputError(
            f"Only {data.used.sum()} values are present, too few for {unknowns} unknowns. Measure "
            f"more, or fix some parameters{' or give them priors' * isinstance(template, Field)}."
        )
    if samples and isinstance(template, Field) and free > MOST_UNKNOWNS:
        raise InputError(
            f"At most {MOST_UNKNOWNS} parameters can be sampled, not {free}. Fix some, or leave "
            "out `samples=` and use the fit's covariance."
        )
