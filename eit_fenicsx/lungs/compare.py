"""Comparing periods of breathing, in one recording or in several."""

from collections.abc import Sequence

import numpy as np

from eit_fenicsx.lungs.analysis import Analysis, Stretch, analyse_recordings
from eit_fenicsx.lungs.images.imaged import Choices
from eit_fenicsx.lungs.images.regions import Regions
from eit_fenicsx.lungs.measures import find_level
from eit_fenicsx.lungs.recording.recordings import Recording, list_recordings
from eit_fenicsx.lungs.recording.ventilator import Pressure
from eit_fenicsx.lungs.stretches import Periods, parse_periods, select_stretches
from eit_fenicsx.lungs.ventilation import assemble_ventilation
from eit_fenicsx.model.model import Model
from eit_fenicsx.result.comparison import Comparison

# An intervention may leave a run of breaths at this share of the usual depth, or somewhat less.
WEAKEST = 0.2
_ONLY_ONE = "There is only one period, so nothing is compared. Give more files, or `periods=`."


def compare(
    model: Model,
    recordings: Recording | Sequence[Recording],
    *,
    periods: Periods | None = None,
    frame_rate: float | None = None,
    regions: Regions | None = None,
    pressure: Pressure | list[Pressure] | None = None,
    rotation: float | None = None,
    method: str = "map",
    force: bool = False,
) -> Comparison:
    """Measure periods of breathing on one scale, and their changes from the first. Check `status`.

    `recordings` is one or a list, of one subject and one placing of the belt. Each is as for
    `ventilation`, and so are `model`, `frame_rate` (Hz), `regions`, `rotation` (degrees), `method`
    and `force`. `pressure` (cmH2O) is as there too, or a list with one for each recording. All
    share a reconstruction, and a reference from the first.

    `periods` gives pairs of a start and an end in s from a recording's start, or in frames if its
    rate is unknown, or text such as "0-20,50-70". For several recordings there is one for each, or
    text such as "1:0-20,2:30-end" says which is meant. A period that holds several states is
    measured as asked, with a warning and `is_steady` false.

    Without `periods`, the steady ones are found. Each has at least three breaths. The next begins
    at a step of the end-expiratory level by 7% of a breath, or where the tidal image changes by 12%
    in size or shape, a breath's length by 25%, or the PEEP or the driving pressure by 0.7 cmH2O.
    The change must also be several times the scatter from breath to breath. A drift of the level or
    a single sigh starts no period, but spontaneous breathing that wanders may.

    The first breath of a period, and those in which the level still moves, are in a transition.
    They have `period` 0 in the table of breaths, are measured from their start alone, and enter no
    mean. Rates and the measures of timing have no error bars.
    """
    spans = None if periods is None else parse_periods(periods)
    analysis = analyse_recordings(
        model,
        list_recordings(recordings),
        frame_rate,
        regions,
        pressure,
        Choices(rotation, method, force),
        WEAKEST,
    )
    stretches, notes = select_stretches(analysis, spans) if spans else (list_states(analysis), [])
    return compare_stretches(analysis, stretches, notes + [_ONLY_ONE] * (len(stretches) == 1))


def list_states(analysis: Analysis) -> list[Stretch]:
    """Return every recording's steady states, or all of its frames if it has no breaths."""
    stretches = []
    for k, part in enumerate(analysis.joined.parts):
        whole = Stretch(k, range(part.frames.start, part.frames.stop), np.arange(0))
        stretches += [state for state in analysis.states if state.part == k] or [whole]
    return stretches


def compare_stretches(analysis: Analysis, stretches: list[Stretch], notes: list[str]) -> Comparison:
    """Measure the stretches above the first one's end-expiratory level."""
    zero = np.nan_to_num(find_level(analysis, stretches[0]))
    whole = assemble_ventilation(analysis, stretches, zero, notes)
    empty = [str(k) for k, period in enumerate(whole.periods, start=1) if not period.breaths]
    if whole.status != "converged" or not empty:
        return Comparison(whole.status, whole.warnings, whole)
    note = f"There is no whole breath in period {', '.join(empty)}."
    return Comparison("empty_period", (note, *whole.warnings), whole)
