"""Nonlinear images: choosing variances with care far from a minimum, and reaching that minimum."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from eit_fenicsx.inverse.evidence import exactly
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.noise.model import Noise, noise_with_covariance
from eit_fenicsx.inverse.posterior import Posterior
from eit_fenicsx.inverse.solve import minimise

# By what factor the errors' variances may be widened, and after how many iterations each doubling.
_WIDEST, _PATIENCE = 16, 10


def choose_cautious_variances[P: Posterior](
    posterior: P, slack: Sequence[Hashable] = ("white",)
) -> P:
    """Take the variances of greatest evidence, but raise the `slack` noise to cover the misfit.

    Far from a minimum the linearised problem promises too much, and would leave the iteration a
    narrow, curved valley.
    """
    noise, start = posterior.problem.noise, posterior.variances
    variances = dict(posterior.choose_variances(4 if start else 30).variances)
    raised = {}
    for name in slack:
        component = noise.components[name]
        raised[name] = component.with_hyperprior(
            component.hyperprior._replace(least=variances[name] ** 0.5)
        )
    rest = noise_with_covariance("", noise.without(*slack).covariance(variances), exactly(1.0))
    found = (Noise(raised) + rest).choose_variances(posterior.point.error[None], start, 4)
    return replace(posterior, variances=variances | {name: found[name] for name in slack})


def reach_minimum[P: Posterior](
    posterior: P, max_iterations: int, settings: Settings
) -> tuple[P, tuple[str, ...]]:
    """Minimise for at most so many more iterations, and write a note if that needed help.

    Where the steps make no headway the model is rougher than its errors allow, so those are
    widened, but only so far.
    """
    limit, widened = posterior.iterations + max_iterations, 1
    while True:
        most, may_widen = limit - posterior.iterations, widened < _WIDEST
        most = min(most, _PATIENCE) if may_widen else most
        posterior = minimise(posterior, replace(settings, max_iterations=most))
        if posterior.status == "converged" or posterior.iterations >= limit or not may_widen:
            break
        wider = {name: 2 * posterior.variances[name] for name in posterior.problem.noise.components}
        posterior, widened = (
            replace(posterior, variances={**posterior.variances, **wider}),
            2 * widened,
        )
    note = (
        f"The iteration made no headway until the errors' variances were raised {widened}-fold. "
        "The image is smoother, and fits less closely, than the noise would allow."
    )
    return posterior, (note,) * (widened > 1)
