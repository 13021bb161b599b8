"""The periods that a user asks for, by their times."""

import re
from collections.abc import Sequence

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.lungs.analysis import Analysis, Stretch
from eit_fenicsx.problem.checks import real_array

type Periods = str | Sequence[tuple[float, float]]
type Span = tuple[int | None, float, float]  # any recording from 1, the start and the end

# Breaths of so many periods are still measured in seconds.
_MOST = 200
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*s?\s*"
_SPAN = re.compile(rf"(?:\s*(\d{{1,6}})\s*:)?{_NUMBER}[-\u2013\u2212](?:{_NUMBER}|\s*(?:end)?\s*)")
_FORM = 'Write each as start-end in seconds, as in `periods="0-20,50-70"`.'


def parse_periods(periods: Periods) -> list[Span]:
    """Check text such as "0-20,50-70" or "1:0-20,2:5-end", or pairs of a start and an end."""
    spans: list[Span] = []
    if isinstance(periods, str):
        for word in re.split("[,;]", periods.lower().strip(" ,;")):
            if not (match := _SPAN.fullmatch(word)):
                raise InputError(f"{word.strip()!r:.40} is no period. {_FORM}")
            spans.append(
                (int(match[1]) if match[1] else None, float(match[2]), float(match[3] or "inf"))
            )
    else:
        pairs = np.atleast_2d(real_array("`periods`", periods))
        if pairs.shape[1:] != (2,):
            raise InputError(
                "`periods` must be pairs of a start and an end, as in [(0, 20), (50, 70)]."
            )
        spans = [(None, start, end) for start, end in pairs.tolist()]
    for _, start, end in spans:
        if not start < end:
            raise InputError(f"The period {start:g}-{end:g} must end after it starts. {_FORM}")
    if not 0 < len(spans) <= _MOST:
        raise InputError(f"There are {len(spans)} periods, where 1 to {_MOST} are allowed.")
    return spans


def select_stretches(analysis: Analysis, spans: list[Span]) -> tuple[list[Stretch], list[str]]:
    """Return the whole breaths in each span but those in a transition, and notes."""
    parts, stretches, notes = analysis.joined.parts, [], []
    state_of = np.full(len(analysis.turns), -1)
    for k, state in enumerate(analysis.states):
        state_of[state.rows] = k
    for k, (number, start, end) in enumerate(spans):
        if number is None and len(parts) not in (1, len(spans)):
            raise InputError(
                f"There are {len(parts)} recordings and {len(spans)} periods. Give one period for "
                "each, or put the recording's number first, as in 1:0-20,1:50-70,2:0-20."
            )
        number = min(k + 1, len(parts)) if number is None else number
        if not 1 <= number <= len(parts):
            raise InputError(f"There is no recording {number}. They count from 1 to {len(parts)}.")
        timeline, offset = parts[number - 1].timeline, parts[number - 1].frames.start
        within = offset + np.flatnonzero((timeline.times >= start) & (timeline.times <= end))
        if not len(within):
            raise InputError(
                f"The period {start:g}-{end:g} is outside the recording, which ends at "
                f"{timeline.moment(-1)}. Count from its start."
            )
        frames = range(int(within[0]), int(within[-1]) + 1)
        rows = analysis.rows_of(frames)
        settled = rows[state_of[rows] >= 0]
        states = len(np.unique(state_of[settled]))
        if states > 1:
            notes.append(
                f"Period {k + 1} is not steady: it holds {states} unlike states, so its measures "
                "are of none of them. Without `periods=`, the steady ones are found."
            )
        elif len(rows) and not states:
            notes.append(f"Period {k + 1} is not steady: all its breaths are in a transition.")
        stretches.append(
            Stretch(number - 1, frames, settled if states else rows, states == 1 or not len(rows))
        )
    return stretches, notes
