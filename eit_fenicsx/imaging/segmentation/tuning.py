"""Constants that were chosen on simulated tanks. Lengths are relative to the domain's scale."""

import math

from eit_fenicsx.estimation.hyperparameters import Hyperprior
from eit_fenicsx.estimation.levenberg_marquardt import Settings

# An inclusion's priors, wide enough for any object in a tank: its radius's median and the deviation
# of the logarithm, and the deviations of its centre and its stretch.
RADIUS, POSITION, STRETCH = (0.22, 0.45), 1.0, 0.15
# Of its leak, its ellipsoid, its coarse field and its fine one. Most objects conduct far better or
# far worse than their background, but the prior on the leak has a long tail.
HYPERPRIORS = (
    Hyperprior(0.02, 1.5, most=3.0),
    Hyperprior(1.0, math.inf),
    Hyperprior(0.03, 2.0, most=0.12),
    Hyperprior(0.01, 2.0, most=0.04),
)
# The coarse field's spacing over the fine one's: it bends an outline, where that makes corners.
COARSENING = 2.5
# A leak of any sign gives a ratio above `TIGHTEST`; the bend towards it is `SOFTNESS` wide.
SOFTNESS, TIGHTEST = 0.01, 3e-4
# Of details too fine for the outlines, in log σ.
GRAIN = Hyperprior(1e-4, most=1.0, start=0.3)
# In cells: the width of the step from one material to the next, and about the volume that
# inclusions of opposite kinds may share.
STEP, SHARED = 1.5, 2.0

# The log marginal likelihood that an inclusion must bring. Errors of the model mostly pass for
# small ones, so below a radius of `SMALL` the price rises with the square of the logarithm.
PRICE, SMALL, SMALLNESS = 6.0, 0.12, 20.0
# A peak of the first image starts an inclusion if it has these shares of the largest height and
# mass, and lies this deep. Lesser ones are mostly ringing, and are proposed later if they are not.
FAINTEST, LIGHTEST, SHALLOWEST = 0.3, 0.08, 0.05
# The radius and the ratio of an inclusion that may be spurious, the gap between two that may be
# one, and the ratio of the axes of one that may be two.
DOUBTFUL, LEAKY, NEAR, OBLONG = 0.1, 0.1, 0.1, 1.3
# Two objects under one outline bend it: the deviation of its coarse field is then above this.
BENT = 0.025
# Of a new one: its range of radii, the height in log σ of a bump that looks like it, and the
# likely gain for which it is tried. Noise alone gives the best of all bumps a gain of about 5.
NEW_RADII, HEIGHT, PROMISING = (0.08, 0.2), 5.0, 6.5
# One with a larger radius is not made of errors, and so is not tried without, unless it lies where
# the data see so little that its outline is in doubt by this share of that, at so many points.
CERTAIN, VAGUE, PROBES = 0.14, 0.3, 40
# Of the image that the first inclusions are taken from: its deviation in log σ and length, and
# its rounds. The deviation is a strong object's: left to the data, a small deep one may vanish.
SKETCH, FIRST_ROUNDS = (1.0, 0.2), 4
# These bound the time: each round is a solve and a Jacobian.
MOST_INCLUSIONS, MOST_PROPOSALS, MOST_ROUNDS = 8, 16, 14
ROUND = Settings(max_iterations=1, damping=1e-5, precision=1e-3, confirms=False)
LAST = Settings(precision=5e-3)
# The merit may dip as the variances change. A rise by this much shows that it has not settled.
RECOVERY = 3.0
# The errors take over from a dropped inclusion only slowly, so such a trial goes on although it
# seems to fall short by this much.
LENIENCE = 15.0
# A gain in merit after which the proposals that failed deserve another try.
PROGRESS = 10.0
# Current hardly enters a hollow in an outline, so a fit tends to fill it in. Each outline is
# therefore drawn in by this many of its own standard deviations.
CAUTION = 0.25
# So a point is labelled as an object if it is at least this likely to be one.
THRESHOLD = (1 + math.erf(CAUTION / math.sqrt(2))) / 2
