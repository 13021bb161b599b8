"""Bringing a `Field` from the user's values near to the minimum, with few costly solves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.inverse.complex_values import clip_real_part
from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.levenberg_marquardt import Outcome, Settings, Trial
from eit_fenicsx.inverse.noise.model import white_noise
from eit_fenicsx.inverse.parameters.field import FieldParameters
from eit_fenicsx.inverse.priors.gaussian import Gaussian
from eit_fenicsx.inverse.problem import Block, Data, InverseProblem, State
from eit_fenicsx.inverse.solve import solve
from eit_fenicsx.methods.fits.objective import Candidate, Objective
from eit_fenicsx.model.model import Model
from eit_fenicsx.problem.interior.field import Field, compile_field, parameter_bounds

# The homogeneous body that mimics a field lies between the field's extremes. A start is rescaled
# if the data's is beyond them by this factor, which is also the most that one stage of that takes.
_FAR = 2.0
# A field is rescaled by its values at so many points, each of which may end this far off.
_POINTS, _MISMATCH = 400, 0.1
# The fewest and the most searches on the cheap model, and the precision at which each ends.
_ROUNDS, _PRECISION = (2, 6), 1e-2
_TWO_STEPS = Settings(max_iterations=2, damping=1e-6, precision=0.1, confirms=False)
# A parameter moves no edge if the field's change has this cosine with its derivative.
_PARALLEL = 0.99
# So many steps show which way a search has gone.
_REVERSED = 2


def match_level(objective: Objective, start: Candidate) -> Candidate:
    """Rescale a start whose conductivities are far from the data's, if its parameters allow that.

    It is not known which parameters are conductivities. So all are fitted to a multiple of the
    field's own values, which needs no solve.
    """
    unknowns, field = objective.parameterise(start.phantom), start.phantom
    points = unknowns.probes[:_POINTS]
    sigma, level = field.conductivity(points), abs(objective.calibration.background)
    sizes = np.abs(sigma if sigma.ndim == 1 else np.trace(sigma, 0, 1, 2) / points.shape[1])
    if not sizes.min() > 0 or sizes.min() / _FAR <= level <= sizes.max() * _FAR:
        return start
    factor = level / np.exp(np.log(sizes).mean())
    stages = math.ceil(abs(math.log(factor, _FAR)))
    for stage in range(1, stages + 1):
        target = sigma * factor ** (stage / stages)
        if (nearer := _fit_values(field, points, target)) is None:
            break
        field = nearer
    rescaled = start._replace(phantom=unknowns.admit(field))
    return min(start, rescaled, key=lambda x: float(np.sum(objective.residual(x) ** 2)))


def search_on_cheap_model(
    objective: Objective, cheap: Model, start: Candidate, settings: Settings
) -> Outcome[Candidate]:
    """Minimise roughly on a cheap model, whose error at the last point is taken out.

    Only those rounds count that also lower the cost on the objective's own model.
    """
    trials = [best := Trial(start, objective.residual(start), 0.0, accepted=True)]
    most = settings.max_iterations // _ROUNDS[0]
    settings = replace(settings, max_iterations=most, precision=_PRECISION, confirms=False)
    for count in range(1, _ROUNDS[1] + 1 if most else 0):
        draft = replace(objective, model=cheap, measured_floor=objective.floor)
        error = draft.simulate(best.x) - objective.simulate(best.x)
        draft = replace(draft, data=replace(draft.data, frames=draft.data.frames + error))
        first = _fit_amplitudes(draft, best.x) if count == 1 else best.x
        found = draft.minimise(first, settings)
        end = replace(found.best, residual=objective.residual(found.best.x))
        if not end.cost < best.cost:
            break
        trials += [
            end if trial is found.best else trial for trial in found.trials[first is best.x :]
        ]
        best, settings = end, replace(settings, damping=min(end.damping, settings.damping))
        if count >= _ROUNDS[0] and found.status == "converged":
            break
    return Outcome(tuple(trials), "not_converged")


def reverse_first_steps(objective: Objective, search: Outcome[Candidate]) -> Candidate | None:
    """Make a start that lies the other way from where a search set out, if that is a valid field.

    To first order, a conductor on one side looks like an insulator on the other. A search from
    between the two follows one of them, which may be the false one.
    """
    path = [trial.x for trial in search.trials if trial.accepted][1 : 2 + _REVERSED]
    if len(path) < 2:
        return None
    first, last = path[0].phantom, path[-1].phantom
    p = clip_real_part(2 * first.parameters - last.parameters, *parameter_bounds(first))
    x = Candidate(first.with_parameters(p), path[0].z)
    try:
        objective.residual(x)
    except (InputError, SolverError):
        return None
    return x


def _fit_amplitudes(objective: Objective, x: Candidate) -> Candidate:
    """Take a step in only those parameters that change the field's values, but move no edge.

    An object that starts with the wrong sign of contrast would otherwise leave the body, and one
    with hardly any contrast could take no step.
    """
    unknowns, field = objective.parameterise(x.phantom), x.phantom
    J, residual = objective.jacobian(x)[:, : len(unknowns.columns)], objective.residual(x)
    # Each parameter tries the step that it would take alone, and that if the level were free too.
    level = np.pad(objective.whiten(objective.simulate(x)), (0, len(J) - objective.data.count))
    alone, levelled = (
        np.diag(-(residual @ A) / np.maximum(np.sum(A**2, axis=0), 1e-300))
        for A in (J, J - np.outer(level, level @ J) / (level @ level))
    )

    def is_amplitude(step: Floats) -> bool:
        if (moved := unknowns.take_step(field, step)) is None:
            return False
        linear, actual = (c.ravel() for c in unknowns.probe_changes(field, moved))
        if not 0 < (size := np.abs(actual).max()) < np.inf:
            return False
        lengths = np.linalg.norm(linear) * np.linalg.norm(actual / size)
        return bool(abs(np.vdot(linear, actual / size)) > _PARALLEL * lengths)

    pairs = zip(alone, levelled, strict=True)
    others = unknowns.columns[[not any(map(is_amplitude, steps)) for steps in pairs]]
    held = {j: field.parameters[j] for j in others.tolist()}
    if len(held) in (0, unknowns.free.sum()):
        return x
    fixed = replace(objective.fixed, of_field={**objective.fixed.of_field, **held})
    return replace(objective, fixed=fixed).minimise(x, _TWO_STEPS).best.x


def _fit_values(field: Field, points: Floats, target: Numbers) -> Field | None:
    """Fit all of a field's parameters to its values at points. None if it cannot take them."""
    size = np.abs(target).reshape(len(points), -1).max(axis=1)
    weights = np.repeat(1 / size, target[0].size)
    data = Data(weights * target.ravel(), lambda rows: (weights * rows.T).T)
    block = Block(FieldParameters(field, {}, points), {"body": Gaussian(exactly(1.0), 0.0)})
    state = State(_PointValues(points), field, np.zeros(0))
    problem = InverseProblem(state, data, [block], white_noise(exactly(1.0)))
    # Any damping would move the edges too, a little at each stage.
    found = solve(problem, (field,), Settings(max_iterations=20, damping=1e-13, target=1e-8))
    return found.estimate[0] if np.abs(found.point.error).max() < _MISMATCH else None


@dataclass(frozen=True, eq=False)
class _PointValues:
    """A forward model whose data are a field's own values at some points."""

    points: Floats

    def simulate(self, field: Field, contact_impedance: Numbers) -> Numbers:
        return field.conductivity(self.points).ravel()

    def jacobian(self, field: Field, contact_impedance: Numbers, wrt: str = "") -> Numbers:
        J = compile_field(field, self.points.shape[1]).jacobian(field.parameters, self.points)
        return J.reshape(-1, J.shape[-1])
