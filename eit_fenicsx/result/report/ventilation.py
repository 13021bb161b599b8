"""The report on one recording's ventilation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result.chest.breathing import Breathing, in_words, main_period, pixel_factors
from eit_fenicsx.result.chest.period import INDICES, TIMING
from eit_fenicsx.result.image import Image
from eit_fenicsx.result.report.figures import (
    ColourBar,
    Figures,
    make_grid,
    make_paragraph,
    make_tiles,
)
from eit_fenicsx.result.report.page import fill_page
from eit_fenicsx.result.report.periods import TIMING_MAPS, make_timing_scale, show_periods


def report_ventilation(result: Breathing, summary: Mapping[str, Any]) -> str:
    """Make the HTML of a ventilation's report. `summary` is its JSON."""
    figures, words = Figures(), in_words(result)
    parts = []
    if len(result.periods) > 1:
        number = 1 + result.periods.index(main_period(result.periods))
        parts += [make_paragraph(f"The mean breath and its measures are of state {number} alone.")]
    tiles = {label: words.pop(label) for label in ("Breaths", "Breathing rate", "Heart rate")}
    tiles["Centre of ventilation"] = words[INDICES["centre_of_ventilation"]]
    tiles["Global inhomogeneity"] = words[INDICES["global_inhomogeneity"]]
    parts += [make_tiles(tiles)]
    pictures = _add_pictures(figures, result)
    if result.tidal is None:
        parts += [make_grid("halves", pictures[:2])]
    else:
        texts = [("Measure", "Value ± error"), *words.items()]
        table = figures.add_table("Measures of the mean breath", texts, _list_measures(result))
        parts += [make_grid("beside", [make_grid("halves", pictures), table])]
    sections = {"Overview": parts}
    if len(result.periods) > 1:
        sections["States"] = show_periods(figures, result, "State")
    return fill_page("Ventilation report", sections, figures, result, summary, "State")


def _add_pictures(figures: Figures, result: Breathing) -> list[str]:
    pictures = []
    for title, image, absence in (
        ("Tidal image: the mean breath", result.tidal, "No tidal image"),
        ("Pulse, as the heart empties", result.pulse, "No pulse found"),
    ):
        values = _compute_pixels(image)
        scale = ColourBar.around_zero("Change of impedance", result.unit, "signed", [values])
        pictures += [figures.add_picture(title, values, scale, absence)]
    for name, title in TIMING_MAPS.items():
        if result.tidal is not None and name in result.maps:
            scale = make_timing_scale(name, [result.maps[name]])
            pictures += [figures.add_picture(title, result.maps[name], scale, "Not known")]
    return pictures


def _compute_pixels(image: Image | None) -> Floats:
    if image is None:
        return np.array(np.nan)
    coefficients, basis, inside = pixel_factors(image)
    return np.where(inside, np.tensordot(coefficients[0], basis, 1), np.nan)


def _list_measures(result: Breathing) -> list[dict[str, Any]]:
    names = ("breaths", "breaths_per_minute", "heart_rate", *INDICES, *TIMING)
    values = {name: getattr(result, name) for name in names}
    values |= {f"region_{name}": share for name, share in result.region_shares.items()}
    return [{"measure": n, "value": v, "std": result.std.get(n)} for n, v in values.items()]
