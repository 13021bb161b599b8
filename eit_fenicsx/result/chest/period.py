"""The measures of a stretch of steady breathing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from eit_fenicsx.arrays import Floats, Integers

# Each index of a tidal image, with its name in words.
INDICES = {
    "right_share": "Right",
    "left_share": "Left",
    "ventral_share": "Ventral (front)",
    "midventral_share": "Mid-ventral",
    "middorsal_share": "Mid-dorsal",
    "dorsal_share": "Dorsal (back)",
    "centre_of_ventilation": "Centre, front to back",
    "centre_right_to_left": "Centre, right to left",
    "global_inhomogeneity": "Global inhomogeneity",
    "ventral_silent_space": "Silent space, ventral",
    "dorsal_silent_space": "Silent space, dorsal",
}
TIMING = {
    "pendelluft": "Pendelluft",
    "delay_inhomogeneity": "Delay inhomogeneity",
    "time_constant": "Time constant",
}
# Every number of a period, with its name in words.
MEASURES = {
    "peep": "PEEP",
    "driving_pressure": "Driving pressure",
    "breaths_per_minute": "Breathing rate",
    "heart_rate": "Heart rate",
    "end_expiratory_level": "End-expiratory level",
    "tidal_variation": "Tidal variation",
    **INDICES,
    **TIMING,
}


@dataclass(frozen=True, eq=False, repr=False)
class Period:
    """The mean breath of a stretch of one recording. What the stretch cannot tell is None.

    `start` and `end` are in that recording's own time: s or, without a frame rate, frames.
    `frames` and `rows` place the period in its `Ventilation`: among the `times`, and as those rows
    of the `table` that were averaged. Breaths in a transition are not among the rows. `is_steady`
    is false for a stretch that was asked for and holds more than one state.

    Impedances are in the ventilation's `unit`, and `end_expiratory_level` is above the zero of its
    `waveform`. The indices are those of `maps["tidal"]`. `region_shares` has the share of each of
    the user's regions. `maps` holds arrays of 32 × 32, NaN outside the chest: "tidal" and
    "end_expiratory" impedance, and "delay" and "time_constant" in s, NaN without ventilation.

    `std` has standard errors by name. `change` is each measure less that of the first period, and
    `change_std` its standard error, in which the error that both images share has cancelled. A
    region's share is named `region_NAME` in all three.
    """

    recording: int  # which recording it is in, from 1
    start: float
    end: float
    frames: range
    rows: Integers
    is_steady: bool
    maps: Mapping[str, Floats]
    clock: float | None = None  # the time of day at the start, in s
    peep: float | None = None  # cmH2O
    driving_pressure: float | None = None  # cmH2O
    breaths_per_minute: float | None = None  # from the mean time between end-inspirations
    heart_rate: float | None = None  # beats a minute
    end_expiratory_level: float | None = None
    tidal_variation: float | None = None  # the global waveform's rise in a breath
    right_share: float | None = None  # of the tidal change, from 0 to 1
    left_share: float | None = None  # of the tidal change, from 0 to 1
    ventral_share: float | None = None  # of the front layer of four, from 0 to 1
    midventral_share: float | None = None  # of the second layer
    middorsal_share: float | None = None  # of the third layer
    dorsal_share: float | None = None  # of the back layer
    centre_of_ventilation: float | None = None  # 0 at the front, 1 at the back
    centre_right_to_left: float | None = None  # 0 at the subject's right, 1 at the left
    global_inhomogeneity: float | None = None  # 0 for even ventilation
    ventral_silent_space: float | None = None  # a share of the lungs, before the centre
    dorsal_silent_space: float | None = None  # a share of the lungs, behind the centre
    pendelluft: float | None = None  # 0 if all pixels fill together
    delay_inhomogeneity: float | None = None  # a share of the inspiration
    time_constant: float | None = None  # of the whole lungs' expiration, in s
    region_shares: Mapping[str, float] = field(default_factory=dict)
    std: Mapping[str, float] = field(default_factory=dict)
    change: Mapping[str, float] = field(default_factory=dict)
    change_std: Mapping[str, float] = field(default_factory=dict)

    @property
    def breaths(self) -> int:
        """The number of breaths that were averaged."""
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Period: {self.breaths} breaths from {self.start:g} to {self.end:g}>"


def measures_of(period: Period) -> dict[str, float | None]:
    """Collect a period's numbers by name, with those of the user's regions."""
    own = {name: getattr(period, name) for name in MEASURES}
    return own | {f"region_{name}": share for name, share in period.region_shares.items()}


def summarise_period(period: Period) -> dict[str, Any]:
    """Collect all of a period but its maps, for JSON."""
    names = ("recording", "start", "end", "is_steady", "breaths", *MEASURES)
    tables = ("region_shares", "std", "change", "change_std")
    return (
        {name: getattr(period, name) for name in names}
        | {"clock": format_clock(period.clock)}
        | {name: dict(getattr(period, name)) for name in tables}
    )


def format_clock(seconds: float | None) -> str | None:
    """Write a time of day, given in s since midnight, as 13:05:09.250."""
    if seconds is None:
        return None
    minutes, milliseconds = divmod(round(1000 * seconds) % 86_400_000, 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def format_measure(name: str, value: float | None, unit: str, std: float | None = None) -> str:
    """Write a measure, and any standard error, as people read it. `unit` is the impedance's."""
    if value is None:
        return "unknown"
    impedance = ("{:.2f}%", "") if unit == "%" else ("{:.3g}", f" {unit}")
    form, after = {
        "peep": ("{:.1f}", " cmH2O"),
        "driving_pressure": ("{:.1f}", " cmH2O"),
        "breaths_per_minute": ("{:.1f}", " /min"),
        "heart_rate": ("{:.1f}", " /min"),
        "end_expiratory_level": impedance,
        "tidal_variation": impedance,
        "global_inhomogeneity": ("{:.2f}", ""),
        "time_constant": ("{:.2f}", " s"),
    }.get(name, ("{:.1%}", ""))
    return " ± ".join(form.format(number) for number in (value, std) if number is not None) + after
