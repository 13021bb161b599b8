"""The measures of periods, with their standard errors and those of their changes.

An image's error is mostly what the reconstruction makes of this subject's anatomy, and is in
proportion to the image. So two periods share the error of what their images have in common, and
only the rest of the second has an error of its own. The scatter of the breaths is added to both.
"""

from typing import Any, NamedTuple

import numpy as np

from eit_fenicsx.arrays import Booleans, Floats
from eit_fenicsx.lungs.analysis import Analysis, Stretch
from eit_fenicsx.lungs.images.indices import indices, region_shares
from eit_fenicsx.lungs.rhythm.breaths import are_usual, breath_periods
from eit_fenicsx.lungs.rhythm.pulse import FEWEST_BEATS
from eit_fenicsx.lungs.timing import measure_timing
from eit_fenicsx.result.chest.period import TIMING, Period

_BATCH = 1024
# With so many draws for each period, a standard error is good to 6%.
_DRAWS = 128

type Columns = dict[str, Floats]


class _Measured(NamedTuple):
    """The measures of one period, before they are compared with the first period's."""

    values: dict[str, float]
    scatter: dict[str, float]  # the standard errors that come of the breaths' differences
    maps: dict[str, Floats]


def measure_images(analysis: Analysis, air: Floats) -> Columns:
    """Compute the tidal variation, indices and regions' shares of images (n, 32, 32), by name."""
    air = np.where(analysis.inside, air, np.nan)
    own = {f"region_{name}": mask for name, mask in analysis.regions.items()}
    variation = {"tidal_variation": air[:, analysis.inside].mean(axis=1)}
    return variation | indices(air, analysis.imaged.series.organs.lungs) | region_shares(air, own)


def tabulate_breaths(analysis: Analysis) -> Columns:
    """Return each breath's end-expiratory level, the measures of its image, and any pressures."""
    series, breaths = analysis.imaged.series, analysis.breaths
    # One blank image gives the columns their names where there is no breath.
    batches = [breaths[k : k + _BATCH] for k in range(0, len(breaths), _BATCH)]
    parts = [
        measure_images(analysis, np.tensordot(batch, series.basis, 1))
        for batch in batches or [np.ones((1, len(series.basis)))]
    ]
    columns = {"end_expiratory_level": series.impedance[analysis.turns[:, 2]]}
    columns |= {n: np.concatenate([part[n] for part in parts])[: len(breaths)] for n in parts[0]}
    if analysis.pressures is not None:
        columns |= dict(zip(("peep", "driving_pressure"), analysis.pressures, strict=True))
    return columns


def measure_periods(
    analysis: Analysis, stretches: list[Stretch], table: Columns, zero: Floats
) -> tuple[Period, ...]:
    """Measure each stretch. The breaths' `table` has levels above the coefficients `zero`."""
    measured = [_measure_stretch(analysis, stretch, table, zero) for stretch in stretches]
    periods, clock, errors = [], analysis.joined.clock, None
    for stretch, own in zip(stretches, measured, strict=True):
        first, misses = measured[0], _draw_misses(analysis, own, measured[0])
        errors = misses if errors is None else errors
        change = {n: v - first.values[n] for n, v in own.values.items() if n in first.values}
        std, change_std = {}, {}
        for name in own.scatter:
            # An index's own error counts the image's blur, which cancels in a change.
            blurred = (analysis.imaged.index_errors or {}).get(name)
            std[name] = _add_errors(blurred or misses.get(name, 0.0), own.scatter[name])
            if name in change and own is not first:
                paired = misses.get(name, 0.0) - errors.get(name, 0.0)
                change_std[name] = _add_errors(
                    paired, own.scatter[name], first.scatter.get(name, 0)
                )
        part = analysis.joined.parts[stretch.part]
        start, end = part.timeline.times[np.array(stretch.frames)[[0, -1]] - part.frames.start]
        values: dict[str, Any] = {
            n: v for n, v in own.values.items() if not n.startswith("region_")
        }
        shares = {
            n: own.values[f"region_{n}"] for n in analysis.regions if f"region_{n}" in own.values
        }
        periods.append(
            Period(
                recording=stretch.part + 1,
                start=float(start),
                end=float(end),
                frames=stretch.frames,
                rows=stretch.rows,
                is_steady=stretch.is_steady,
                maps=own.maps,
                clock=None if clock is None else float(clock[stretch.frames[0]]),
                region_shares=shares,
                std=_keep_finite(std),
                change={} if own is first else change,
                change_std=_keep_finite(change_std),
                **values,
            )
        )
    return tuple(periods)


def find_level(analysis: Analysis, stretch: Stretch) -> Floats:
    """Return the mean coefficients (k,) at a stretch's ends of breaths, or else throughout it."""
    series, frames = analysis.imaged.series, analysis.turns[stretch.rows, 2]
    if not len(frames):
        frames = np.array(stretch.frames[:: 1 + len(stretch.frames) // _BATCH])
        frames = frames[np.isfinite(series.impedance[frames])]
    return series.coefficients[frames].sum(axis=0) / (len(frames) or np.nan)


def draw_image_errors(analysis: Analysis, air: Floats, first: Floats) -> Floats:
    """Draw errors (n, 32, 32) of the image `air`, paired with those of the image `first`."""
    if analysis.imaged.errors is None:
        return np.zeros((1, *air.shape))
    errors, (air, first) = analysis.imaged.errors[:_DRAWS], np.nan_to_num([air, first])
    shared = first * np.vdot(air, first) / (np.vdot(first, first) or 1.0)
    return errors * np.linalg.norm(shared) + np.roll(errors, 1, 0) * np.linalg.norm(air - shared)


def _measure_stretch(
    analysis: Analysis, stretch: Stretch, table: Columns, zero: Floats
) -> _Measured:
    series, rows, inside = analysis.imaged.series, stretch.rows, analysis.inside
    level = analysis.to_pixels(find_level(analysis, stretch) - zero)
    maps = {name: np.full(inside.shape, np.nan) for name in ("tidal", "delay", "time_constant")}
    maps["end_expiratory"] = level
    values: dict[str, Any] = {"end_expiratory_level": level[inside].mean()}
    values["heart_rate"] = _measure_heart_rate(analysis, stretch)
    if not len(rows):
        return _Measured(_keep_finite(values), {}, maps)
    maps["tidal"] = analysis.to_pixels(analysis.breaths[rows].mean(axis=0))
    values |= {name: v[0] for name, v in measure_images(analysis, maps["tidal"][None]).items()}
    columns = {name: column[rows][np.isfinite(column[rows])] for name, column in table.items()}
    values |= {n: np.median(v) for n, v in columns.items() if n not in values and len(v)}
    scatter = {
        n: v.std(ddof=1) / np.sqrt(len(v)) if len(v) > 1 else 0.0
        for n, v in columns.items()
        if n in values
    }
    turns, rate = series.timeline.times[analysis.turns[rows]], series.timeline.rate
    if rate:
        lengths = breath_periods(turns)
        values["breaths_per_minute"] = 60 / lengths[are_usual(lengths)].mean()
    if timing := measure_timing(analysis.signal, turns):
        values |= {
            name: getattr(timing, name) for name in TIMING if rate or name != "time_constant"
        }
        if rate:
            maps["delay"][inside] = timing.delay
            maps["time_constant"][inside] = timing.time_constants
    return _Measured(_keep_finite(values), scatter, maps)


def _measure_heart_rate(analysis: Analysis, stretch: Stretch) -> float:
    """Count the beats a minute in a stretch. A short one gets its recording's rate."""
    rhythms, part = analysis.imaged.rhythms, analysis.joined.parts[stretch.part]
    if (whole := rhythms.heart_rates[stretch.part]) is None or not part.timeline.rate:
        return np.nan
    cosine, sine = rhythms.harmonics[
        stretch.frames.start : stretch.frames.stop, :: rhythms.harmonics.shape[1] // 2
    ].T
    turns = np.angle((cosine + 1j * sine)[1:] * (cosine - 1j * sine)[:-1]) / (2 * np.pi)
    is_own = turns.sum() > FEWEST_BEATS and 2 * len(turns) < len(part.timeline.times)
    return float(60 * part.timeline.rate * np.median(turns)) if is_own else whole


def _draw_misses(analysis: Analysis, own: _Measured, first: _Measured) -> Columns:
    """Return by how much each measure would be off, under each possible error of the image."""
    if "tidal_variation" not in own.values or analysis.imaged.errors is None:
        return {}
    air = own.maps["tidal"]
    others = measure_images(analysis, air - draw_image_errors(analysis, air, first.maps["tidal"]))
    misses = {name: own.values[name] - v for name, v in others.items() if name in own.values}
    # A level is off by the same share as a breath's size.
    level = own.values["end_expiratory_level"] / own.values["tidal_variation"]
    return misses | {"end_expiratory_level": level * misses["tidal_variation"]}


def _add_errors(draws: Floats | float, *deviations: float) -> float:
    """Add the root mean square of drawn errors and standard deviations, in quadrature."""
    finite: Booleans = np.isfinite(draws := np.atleast_1d(draws))
    return float(
        np.sqrt(np.sum(draws[finite] ** 2) / (finite.sum() or 1) + np.sum(np.square(deviations)))
    )


def _keep_finite(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}
