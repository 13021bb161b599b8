"""The report on a comparison, and the figures of periods that the other reports have too."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.result.chest.breathing import Breathing
from eit_fenicsx.result.chest.period import (
    MEASURES,
    Period,
    format_clock,
    format_measure,
    measures_of,
)
from eit_fenicsx.result.chest.tables import tabulate_period
from eit_fenicsx.result.report.figures import (
    BLUE,
    GREEN,
    ORANGE,
    ColourBar,
    Figures,
    make_curve,
    make_grid,
    make_paragraph,
)
from eit_fenicsx.result.report.page import fill_page

TIMING_MAPS = {"delay": "Delay of filling", "time_constant": "Time constant of emptying"}
_NO_BREATH = "No whole breath"
_PAIRED = (
    "The error that two periods share, such as that of the subject's shape, cancels in their "
    "difference. So a change is known better than either value."
)


def report_comparison(recording: Breathing, summary: Mapping[str, Any]) -> str:
    """Make the HTML of a comparison's report, from its ventilation and its JSON."""
    figures, sections = Figures(), {}
    if recording.periods:
        sections["Periods"] = show_periods(figures, recording, "Period")
        if len(recording.periods) > 1:
            sections["Changes"] = _show_changes(figures, recording)
        if recording.frame_rate and recording.breaths:
            sections["Timing"] = _show_timing(figures, recording.periods)
    return fill_page("Comparison of periods", sections, figures, recording, summary, "Period")


def show_periods(figures: Figures, recording: Breathing, noun: str) -> list[str]:
    """Show each period's tidal image on one scale, the trends, and the table of measures."""
    periods, unit = recording.periods, recording.unit
    images = [period.maps.get("tidal", np.array(np.nan)) for period in periods]
    scale = ColourBar.around_zero("Change of impedance", unit, "signed", images)
    names = name_periods(periods, noun)
    parts = ["<h3>Tidal images, on one scale</h3>", show_gallery(figures, names, images, scale)]
    if len(periods) > 2:
        parts += [_show_trends(figures, periods, noun, unit)]
    places: dict[str, Callable[[Period], str]] = {
        "Recording": lambda p: str(p.recording),
        "Time (s)" if recording.frame_rate else "Frames": lambda p: f"{p.start:.1f} to {p.end:.1f}",
        "Clock": lambda p: (format_clock(p.clock) or "")[:8],
        "Breaths": lambda p: f"{p.breaths}{'' if p.is_steady else ', not steady'}",
    }
    if all(period.recording == 1 for period in periods):
        del places["Recording"]
    rows = [[label, *map(describe, periods)] for label, describe in places.items()]
    rows = [row for row in rows if any(row[1:])]
    rows += _format_rows([(measures_of(period), period.std) for period in periods], unit)
    return [*parts, _add_table(figures, "Measures ± error", noun, 1, rows, periods)]


def name_periods(periods: Sequence[Period], noun: str) -> list[str]:
    """Name each period by its number, and by its PEEP where that is known."""
    return [
        f"{noun} {k}" + ("" if period.peep is None else f", PEEP {round(period.peep, 1):g}")
        for k, period in enumerate(periods, start=1)
    ]


def show_gallery(figures: Figures, names: Sequence[str], images: Any, scale: ColourBar) -> str:
    """Show images (32, 32) side by side. More than three are drawn small."""
    is_small = len(names) > 3
    pictures = [
        figures.add_picture(name, image, scale, "Not known", is_small)
        for name, image in zip(names, images, strict=True)
    ]
    return make_grid("gallery" if is_small else "thirds", pictures)


def make_timing_scale(name: str, images: Sequence[Floats]) -> ColourBar:
    """Make a scale for maps of delay or time constant, which the odd pixel does not set."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = np.quantile(values, [0.02, 0.98]) if len(values) else (0, 0)
    quantity = name.replace("_", " ").capitalize()
    # A scale from 0 does not make much of a small spread.
    return ColourBar(
        quantity, "s", "time", min(1.25 * low, 0.0), max(1.25 * high, 0.1), is_open=True
    )


def _show_trends(figures: Figures, periods: Sequence[Period], noun: str, unit: str) -> str:
    numbers = list(range(1, len(periods) + 1))
    plots = []
    for name, colour, factor, shown_unit in (
        ("end_expiratory_level", ORANGE, 1, unit),
        ("tidal_variation", BLUE, 1, unit),
        ("centre_of_ventilation", GREEN, 100, "%"),
    ):
        pairs = [(getattr(period, name), period.change_std.get(name)) for period in periods]
        values, errors = factor * np.array(pairs, dtype=float).T
        curve = make_curve("Mean ± error of change", colour, numbers, values, errors)
        axes = noun, f"{MEASURES[name]} ({shown_unit})"
        plots += [figures.add_plot(MEASURES[name], axes, [curve], 0.31, xTicks=numbers)]
    return make_grid("thirds", plots)


def _show_changes(figures: Figures, recording: Breathing) -> list[str]:
    first, *others = recording.periods
    names = [f"Period {k} − period 1" for k in range(2, len(others) + 2)]
    pictures = []
    for key, title in (("tidal", "Tidal image"), ("end_expiratory", "End-expiratory level")):
        images = [np.subtract(p.maps.get(key, np.nan), first.maps.get(key, np.nan)) for p in others]
        scale = ColourBar.around_zero(
            "Difference of impedance", recording.unit, "difference", images
        )
        titles = [f"{title}: {name.lower()}" for name in names]
        pictures += [
            figures.add_picture(text, image, scale, _NO_BREATH, len(others) > 1)
            for text, image in zip(titles, images, strict=True)
        ]
    rows = _format_rows([(p.change, p.change_std) for p in others], recording.unit, is_signed=True)
    table = _add_table(figures, "Change from period 1 ± error", "Period", 2, rows, others)
    if len(others) == 1:
        return [
            make_paragraph(_PAIRED),
            make_grid("beside", [make_grid("halves", pictures), table]),
        ]
    halves = pictures[: len(others)], pictures[len(others) :]
    return [make_paragraph(_PAIRED), *(make_grid("gallery", half) for half in halves), table]


def _show_timing(figures: Figures, periods: Sequence[Period]) -> list[str]:
    parts = []
    for name, title in TIMING_MAPS.items():
        images = [period.maps.get(name, np.array(np.nan)) for period in periods]
        scale, names = make_timing_scale(name, images), name_periods(periods, "Period")
        parts += [f"<h3>{title}</h3>", show_gallery(figures, names, images, scale)]
    return parts


def _format_rows(
    columns: Sequence[tuple[Mapping[str, float | None], Mapping[str, float]]],
    unit: str,
    is_signed: bool = False,
) -> list[list[str]]:
    """Write a row for each measure that any of the columns of (values, errors) has."""

    def format_cell(name: str, value: float | None, std: float | None) -> str:
        if value is None:
            return "–"
        size = format_measure(name, abs(value), unit, std)
        is_zero = not float(size.split()[0].removesuffix("%"))
        return ("" if is_zero else "−" if value < 0 else "+" * is_signed) + size

    known = [name for values, _ in columns for name, value in values.items() if value is not None]
    names = [name for name in dict.fromkeys([*MEASURES, *known]) if name in known]
    return [
        [MEASURES.get(name) or f"Region {name.removeprefix('region_')}"]
        + [format_cell(name, v.get(name), std.get(name)) for v, std in columns]
        for name in names
    ]


def _add_table(
    figures: Figures,
    title: str,
    noun: str,
    first: int,
    rows: list[list[str]],
    periods: Sequence[Period],
) -> str:
    """Add a table with a column for each period, counted from `first`."""
    records = [{noun.lower(): k} | tabulate_period(p) for k, p in enumerate(periods, start=first)]
    header = ["Measure", *(f"{noun} {first + k}" for k in range(len(periods)))]
    return figures.add_table(title, [header, *rows], records)
