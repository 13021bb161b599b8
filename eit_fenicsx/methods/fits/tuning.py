"""The constants of fitting shapes. Lengths are in units of the domain's scale."""

from eit_fenicsx.inverse.levenberg_marquardt import Settings

# The share of the discretisation's error that fitted contacts leave, and a relative misfit below
# which nothing means anything.
UNABSORBED, ROUNDING = 0.03, 1e-9
# The share of it that remains in a sphere's change of the voltages.
IN_A_CHANGE = 0.12

# The radii that the matched filter tries and the spacing of their centres, by dimension: close
# enough for the iteration to converge from the nearest.
GRIDS = {
    2: ((0.07, 0.07), (0.11, 0.08), (0.17, 0.09), (0.26, 0.1), (0.4, 0.1), (0.6, 0.1), (0.8, 0.1)),
    3: ((0.12, 0.14), (0.19, 0.15), (0.3, 0.16), (0.5, 0.16), (0.7, 0.16)),
}
# A start's radius that cannot cover two objects, and its polarisability that leaves room to move.
SMALL, START_POLARISABILITY = 0.2, 0.9
# Above the first polarisability a minimum may be the mesh's, so the fit is tried from the second.
RIPPLED, SMOOTH = 0.75, 0.55
# Error bars are taken at no more than this polarisability for each cell in a shape's radius, within
# the bounds. They then come near those on a mesh along the shape, where they were a tenth of them.
MILD_PER_CELL, MILD = 0.14, (0.2, 0.85)
# The mesh's error round metal: in cells for its place and size, and as a share of its signal.
RIPPLE, RIPPLE_IN_SIGNAL = {"axis": 0.02, "length": 0.04}, 0.01

# These bound the time of a search.
MAX_SHAPES, MAX_ASSIGNMENTS = 8, 12
# Enough for the body without shapes, and to tell good starts from bad.
ROUGH = Settings(max_iterations=20, damping=1e-6, precision=1e-2)
TRY = Settings(max_iterations=25, precision=3e-3)
# On real data any further circle absorbs some model error, so each must cut the misfit this much.
WORTH = 0.5
# Shapes are listed along this line: left to right, but slanted so that no usual layout has a tie.
LISTING = (1.0, -0.0618, -0.0382)

# Cells may be distorted this much during a fit, and this much in the one that is reported.
USABLE, ACCURATE, MAX_MESHES = 4.0, 2.0, 8

# In standard errors, how far spheres' multipoles may be off: too little to pass for another sphere,
# and too little to move the result. A correction gains at least the factor SETTLED.
IN_A_SEARCH, IN_THE_END, SETTLED, MAX_CORRECTIONS = 2.0, 0.5, 5.0, 6
# Multipoles add where spheres should cover each other, so they leave this share of their radii.
APART = 0.1
# As shares of a sphere's signal: the error of its multipoles past which they are given up, and the
# error that a step across its outline may have.
LOUD_ECHO, STEP_ERROR = 0.6, 0.05
# A gap to the wall below this share of a sphere's radius needs too fine a mesh along the sphere.
NARROW = 0.06
# The share of a reference that its calibration may leave although the model made it.
CALIBRATED = 1e-4
# How well a tank's water level is known, as a share of its height.
LEVEL = 0.01
# The chance that a rig's drift is taken for a poor fit.
FALSE_ALARM = 0.01

# The fall in χ² that a shape must bring. Fitted to pure noise, the best circle brings about 8.
DETECTION = 30.0
# A fit is poor if what it leaves beyond noise exceeds this share of the anomaly's signal.
POOR_SIGNAL = 0.15
# Size and contrast count as inseparable if the size is this uncertain, mostly through the contrast.
VAGUE_SIZE, TIED = 0.1, 0.9
