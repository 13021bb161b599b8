"""Constants that were chosen on simulated tanks. Lengths are relative to the domain's scale."""

import math

from eit_fenicsx.inverse.levenberg_marquardt import Settings

# The gain in log marginal likelihood that an inclusion must bring. Errors of the model mostly pass
# for small ones, so below a radius of `SMALL` the price rises with the square of the logarithm.
PRICE, SMALL, SMALLNESS = 6.0, 0.12, 20.0
# A peak of the sketch starts an inclusion if it has these shares of the largest height and mass,
# and lies this deep. Lesser peaks are mostly ringing, and are proposed later if they are not.
FAINTEST, LIGHTEST, SHALLOWEST = 0.3, 0.08, 0.05
# An inclusion may be spurious if its radius is below the first or its ratio above the second.
DOUBTFUL, LEAKY = 0.1, 0.1
# Two inclusions may be one if the gap between them is below this.
NEAR = 0.1
# One inclusion may be two if its ratio of axes and the deviation of its coarse field exceed these.
OBLONG, BENT = 1.3, 0.025
# A new inclusion is proposed with a radius in this range, where a bump of about this height in
# log σ promises this gain. Noise alone gives the best of all bumps a gain of about 5.
NEW_RADII, HEIGHT, PROMISING = (0.08, 0.2), 5.0, 6.5
# The search never tries to drop an inclusion with a radius above `CERTAIN`, unless the deviation of
# its outline, taken at `PROBES` points, exceeds the share `VAGUE` of that radius.
CERTAIN, VAGUE, PROBES = 0.14, 0.3, 40
# The sketch's prior deviation in log σ with its correlation length, and its rounds of fitting. The
# deviation is that of a strong object: left to the data, a small deep object may vanish.
SKETCH, FIRST_ROUNDS = (1.0, 0.2), 4
# These bound the time: each round is a solve and a Jacobian.
MOST_INCLUSIONS, MOST_PROPOSALS, MOST_ROUNDS = 8, 16, 14
ROUND = Settings(max_iterations=1, damping=1e-5, precision=1e-3, confirms=False)
# The fall in cost that a full step promises is its squared length in posterior standard deviations.
# The last fit ends when that, or the fall that steps keep bringing, is below half an error bar.
NEGLIGIBLE = 0.25
# The log posterior may dip as the variances change. A rise by this much shows that the fit has not
# settled.
RECOVERY = 3.0
# The errors' variances take over from a dropped inclusion only slowly, so such a trial goes on
# although its log posterior seems to fall short by this much.
LENIENCE = 15.0
# After this gain in log posterior, the proposals that failed are tried again.
PROGRESS = 10.0
# Current hardly enters a hollow in an outline, so a fit tends to fill it in. Each outline is
# therefore drawn in by this many of its own standard deviations.
CAUTION = 0.25
# As a result, a point is labelled as an object if it is at least this likely to be one.
THRESHOLD = (1 + math.erf(CAUTION / math.sqrt(2))) / 2
