"""Whether Markov chains have mixed, and the file in which ArviZ takes them.

The diagnostics are the rank-normalised split R̂ and bulk effective sample size of Vehtari, Gelman,
Simpson, Carpenter and Bürkner, Bayesian Anal. 16 (2021) 667.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.storage.atomic import PathLike, replacing

# Row k of the samples is from chain k mod this. The fewest samples give each half chain two.
CHAINS, FEWEST = 4, 16
# Chains have mixed if R̂ is below the first, and if they are worth the second in independent draws.
_MIXED, _ENOUGH = 1.05, 100
_FORMAT, _VERSION = "eit-fenicsx samples", 1


def effective_sample_size(samples: Numbers) -> Floats:
    """Estimate how many independent draws each column is worth. A constant one counts all.

    Of a complex column, the worse part counts.
    """
    sizes = [
        [_count_effective_draws(_normalise_ranks(x)) if np.ptp(x) else x.size for x in p]
        for p in _split_into_halves(samples)
    ]
    return np.min(sizes, axis=0).astype(float)


def r_hat(samples: Numbers) -> Floats:
    """Compute each column's R̂: the worse of its values' and of their distances from the median."""

    def worse(x: Floats) -> float:
        return (
            max(_r_hat(_normalise_ranks(v)) for v in (x, np.abs(x - np.median(x))))
            if np.ptp(x)
            else 1.0
        )

    return np.max(
        [[worse(x) for x in part] for part in _split_into_halves(samples)], axis=0
    ).astype(float)


def mixing_notes(samples: Numbers, names: Sequence[str]) -> list[str]:
    """Warn if the chains have not mixed. `samples` has a column for each free parameter."""
    if not names:
        return []
    sizes, ratios = effective_sample_size(samples), r_hat(samples)
    if (samples == samples[0]).all():
        return ["The chains have not mixed: they never moved. Do not trust the intervals."]
    if sizes.min() >= _ENOUGH and ratios.max() <= _MIXED:
        return []
    return [
        f"The chains have not mixed well enough: R-hat is up to {ratios.max():.2f}, and "
        f"{names[int(sizes.argmin())]} has {sizes.min():.0f} effective samples. So the intervals "
        "are rough. Raise `samples=`, or fix what is known."
    ]


def write_netcdf(path: PathLike, samples: Numbers, names: Sequence[str]) -> None:
    """Write ArviZ's group `posterior`, as HDF5 with dimension scales, which netCDF-4 reads."""
    import h5py

    chains = _split_into_chains(samples)
    # A field's names are its author's. In the file, a slash would open a group.
    names = [n.replace("/", "_") + "_" * (n in ("chain", "draw", ".")) for n in names]
    variables: Mapping[str, Floats] = {
        **dict(zip(names, chains.real, strict=True)),
        **{f"{n}_imaginary": x for n, x in zip(names, chains.imag, strict=True) if x.any()},
    }
    with replacing(path) as scratch, h5py.File(scratch, "w", track_order=True) as file:
        group = file.create_group("posterior", track_order=True)
        group.attrs.update(format=_FORMAT, version=_VERSION, inference_library="eit-fenicsx")
        for name, size in zip(("chain", "draw"), chains.shape[1:], strict=True):
            group.create_dataset(name, data=np.arange(size)).make_scale(name)
        for name, values in variables.items():
            dimensions = group.create_dataset(name, data=values).dims
            dimensions[0].attach_scale(group["chain"])
            dimensions[1].attach_scale(group["draw"])


def _split_into_chains(samples: Numbers) -> Numbers:
    """Rearrange samples (rows, columns) as (columns, chains, draws)."""
    draws = len(samples) // CHAINS
    return samples[: draws * CHAINS].reshape(draws, CHAINS, -1).T


def _split_into_halves(samples: Numbers) -> list[Floats]:
    """Return (columns, half chains, draws) for the real part, and for any imaginary one.

    Of an odd number of draws the middle one is left out, as in ArviZ and Stan.
    """
    chains = _split_into_chains(samples)
    half = chains.shape[2] // 2
    halves = np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)
    return [halves.real, halves.imag] if np.iscomplexobj(halves) else [halves]


def _normalise_ranks(x: Floats) -> Floats:
    """Replace each value by the normal quantile of its rank."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(x.shape)
    return scipy.special.ndtri((ranks - 3 / 8) / (x.size + 1 / 4))


def _estimate_variances(x: Floats) -> tuple[float, float]:
    """Estimate the variance within the chains (chains, draws), and that of the posterior."""
    within = x.var(axis=1, ddof=1).mean() + 1e-12
    return within, within * (1 - 1 / x.shape[1]) + x.mean(axis=1).var(ddof=1)


def _r_hat(x: Floats) -> float:
    within, whole = _estimate_variances(x)
    return float(np.sqrt(whole / within))


def _count_effective_draws(x: Floats) -> float:
    """Divide the draws by their autocorrelation time.

    Autocorrelations are summed in pairs, as long as those are positive and falling.
    """
    (within, whole), draws = _estimate_variances(x), x.shape[1]
    power = np.abs(np.fft.rfft(x - x.mean(axis=1, keepdims=True), 2 * draws)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0))[:draws] / draws) / whole
    correlations[0] = 1
    pairs = correlations[: draws // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(x.size / max(time, 1 / np.log10(x.size)))
