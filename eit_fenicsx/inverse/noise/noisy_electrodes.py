"""Less weight for the readings through an electrode that is far noisier than the rest.

A failing contact unbalances the amplifiers, which breaks reciprocity. No object does that, so the
weights do not depend on what is in the body.
"""

import numpy as np

from eit_fenicsx.arrays import Floats
from eit_fenicsx.data.rig.reciprocity import FEWEST_CHECKS, reciprocity_residual
from eit_fenicsx.problem.acquisition.patterns import find_involved
from eit_fenicsx.problem.acquisition.protocol import Protocol

# An electrode's errors must be this many times the others', and this share of the frame. White
# noise on a ring of 8 stays under half the first, and rounding error under the second.
_NOISIER, _LEAST = 4.0, 1e-5


def downweight_noisy_electrodes(
    protocol: Protocol, errors: Floats, weights: Floats
) -> tuple[Floats, tuple[str, ...]]:
    """Find weights (N,) that even out the noise of frames or changes (F, N), with any notes."""
    unexplained, (drives, reads) = reciprocity_residual(protocol, weights), find_involved(protocol)
    squares = np.mean([unexplained(weights * row) ** 2 for row in errors], axis=0)
    is_checked = squares > 1e-12 * squares.max()
    through, weights, notes = (drives | reads).T & is_checked, weights.copy(), []
    for _ in range(len(through) // 8):  # any more would leave too few readings to compare with
        k = int(np.argmax(through @ squares))
        own, is_checked = through[k], is_checked & ~through[k]
        if min(own.sum(), is_checked.sum()) < 2 * FEWEST_CHECKS or squares[own].sum() < _LEAST**2:
            break
        ratio = np.sqrt(squares[own].mean() / squares[is_checked].mean())
        if ratio < _NOISIER:
            break
        weights[drives[:, k]] /= ratio  # each weight stays a drive's factor times a channel's
        weights[reads[:, k]] /= ratio
        through = through & is_checked
        notes.append(
            f"Readings through electrode {k + 1} are {ratio:.0f} times as noisy as the rest, so "
            "they count for less. Check its contact."
        )
    return weights, tuple(notes)
