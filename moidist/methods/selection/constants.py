"""Every tuning number of the selection. Lengths are in box widths, and slopes per box width.

Each is marked as one of three kinds.

derived   It follows from the mathematics in the docstring of the routine that uses it.
fitted    It was chosen on the random problems. Another value may lose Pareto points.
cost      It trades evaluations, time or memory against the cover's size or the designs.
"""

import sys

# Floating point

TINY = 1e-300  # derived: stands in for a zero divisor
ROUNDING = 8 * sys.float_info.epsilon  # fitted: the relative error of a model's last few operations
PENALTY_GAP = 1e6  # fitted: a value so many times the size of all smaller ones says "failed"
FLAT_ROUNDINGS = 100  # fitted: a function that varies by no more over a box is constant on it
# fitted: of a function's largest change along an edge. A smaller slope has no reliable sign.
FAINT_SLOPE = 1e-11

# The first selection of `auto`

FIRST_DEPTH = 3  # fitted: with corners, it comes after so many bisections of each axis
FIRST_LEVEL_RANGE = (5, 10)  # fitted: but within these levels
FIRST_STAR_LEVEL = 4  # fitted: the least that fills a family
MOST_LISTED = 32  # cost: values of a discrete variable that each get boxes of their own
MOST_FIRST_BOXES = 4_096  # cost: four times as many as continuous variables start with

# Between the samples: `auto/edges.py` and `auto/corners.py`

OVERSHOOT_MARGIN = 2  # fitted: times a cubic's overshoot
OVERSHOOT_CAP = 1.5 * OVERSHOOT_MARGIN  # fitted: what a cubic with equal end slopes reaches
VALUE_PER_OVERSHOOT = 1 / 4  # derived: the area of a triangle over half an edge
MIXED_BULGE = 0.2  # fitted: 1.6 times the 1/8 that is exact for a cubic
RESIDUAL_LEEWAY = 0.25  # fitted: of the range that the edges allow a probe, before it counts

# Slopes from differences: `auto/differences.py`

PARABOLA_MISFIT = 0.25  # fitted: of the predicted sag, within which a probe confirms a parabola
NARROWEST_BRACKET = 0.1  # fitted: the radius left then, as a share of the bracket's width
BRACKET_PER_ASYMMETRY = 0.5  # fitted: what it regains as the two ends' curvatures differ
NOTCH_DIVISOR = 3  # fitted: the least of the nearby slopes, over the depth of an unseen notch

# Kinks and jumps: `auto/kinks.py`

MARKED_CHANGE = 0.1  # fitted: of the steepest slope; a smaller change may be curvature
MARKED_OWN_CHANGE = 0.25  # fitted: likewise, of the slope along the same axis
KINK_RATIO = 4  # fitted: between the largest and the least change of slope over a half edge
SHARP_KINK_RATIO = 16  # fitted: one that a quartic near its minimum does not reach
WAVE_FLANKS = 3  # fitted: times the slope at its ends that a wave may overshoot
CROSSING_SHARE = 1 / 2  # fitted: of the slopes' variation in a box, found on one face
NEAR_FACE = 0.15  # fitted: of an edge; a curved kink so near a face may cross it unseen
NEAR_FACE_SHARE = 1 / 4  # fitted: of the largest change of slope, for a kink to count there
SAME_JUMP = 2  # fitted: the factor within which two steps are taken for the same jump
SEEN_JUMP_SHARE = 1 / 2  # cost: of its height, for an axis to have a jump of its own

# Waves that the lattice aliases: `auto/aliasing.py`

FAMILY = 4  # fitted: boxes with a common ancestor this many levels up are inspected together
COMMON_ONE_IN = 3  # fitted: what one in so many of a family show is assumed of them all
PEAK_PER_COMMON = 4  # fitted: the most by which a wave's peak exceeds the common residual
SLOPE_PER_RESIDUAL = 6  # derived: about 2 pi, the slope of a sine that is one box long
DEPTH_PER_RESIDUAL = 1  # fitted: a factor on the depth of such a wave
ISOTROPIC_UP_TO = 3  # cost: variables; beyond, a residual is traced to its axes

# Many variables: `auto/star.py`

STAR_STEP = 1 / 16  # fitted: beyond a face, for the slope there
INTERACTION_MARGIN = 1.5  # fitted: the vertices seen need not be where the axes interact most
STAR_RESIDUAL_SHARE = 1 / 8  # fitted: of the slopes' uncertainty, that may show in a probe

# Failed samples: `auto/substitutes.py`

INSET = 2.0**-30  # fitted: of the range; so near a bound that the value stands for the bound's
INSET_OF_BOX = 2.0**-10  # fitted: and at most this
# fitted: how far to both sides a failure is bridged, at most, as shares of the range and of the
# box. The second try is for programs that see few digits, or fail on small patches.
BRIDGES = ((2.0**-14, 2.0**-6), (2.0**-8, 2.0**-3))
ISOLATED_SHARE = 1 / 4  # cost: of a box's samples; where more fail, the region does
EXTRAPOLATION_STEP = 0.5  # cost: between the points continued from, which later levels share
EXTRAPOLATION_REACH = 4.0  # fitted: the last of those points
EXTRAPOLATION_CLEARANCE = 0.1  # cost: in steps, from the constraint to the first of them
EXTRAPOLATION_MARGIN = 2.0  # fitted: times the first term left out, as the error
SLIGHT_COMPONENT = 0.1  # cost: of a constraint's normal; the way back ignores such an axis

# The rules: `exclusion.py`, `cone.py` and `auto/certified.py`

MOST_EQUALITIES = 4  # cost: the cone test has a case for each sign of each multiplier
CUTS = 6  # cost: before the cone test gives up and keeps the box
CUTS_PER_VARIABLE = 2  # cost: in addition
CORNERS_AS_CUTS_UP_TO = 3  # cost: variables; the cone test then starts from each corner's gradient
GUESSES = 2  # cost: of those, the ones that try the closed form
SHORTEST_DIRECTION = 1e-10  # cost: from gradients of length 1; a shorter one is rounding
LEAST_AXIS_SCALE = 1e-8  # cost: an axis that is flatter is not stretched further
RADIUS_ROUNDING = 1e-12  # derived: above the relative rounding of a box's diagonal
LIPSCHITZ_ROUNDING = 1e-6  # cost: a constant that is exceeded by less is not contradicted

# Freezing: `freezing.py`

NOISE_DOMINANCE = 1.25  # cost: the slopes' variation over their errors, below which those dominate
SHARP_VALUES = 1 / 24  # cost: value errors over the change across a box that may still be thinned
FREEZE_DEPTH = 3  # cost: bisections of each axis for which a box must age before it is frozen
FREEZE_LEVELS = 6  # cost: or so many in all, if that is fewer and has cut each axis
FAILING_DEPTH = 4  # cost: bisections of each axis before a box with a failure is given up
FAILING_LEVEL = 12  # cost: or so many in all, if that is fewer
ALL_FAILED_LEVEL = 6  # cost: and before one in which every sample failed

# What a surrogate must achieve: `accuracy.py`

SLOPE_SHARE = 0.2  # cost: errors in the slopes widen the cover by about this, along each axis
VALUE_SHARE = 0.1  # cost: of an objective's change across the box
LEAST_TURN = 1 / 4  # cost: radians by which a gradient is taken to turn across the domain
FAMILY_CHANGE_DIVISOR = 20  # cost: a box's change is at least its family's largest over this
LEAST_RELATIVE_CHANGE = 1e-11  # cost: and this share of its values

# Feasibility restoration: `restoration.py`

EQUALITY_TOLERANCE = 1e-8  # fitted: as a share of the constraint's change across the domain
AIM_INSIDE = 0.02  # cost: how far within an inequality a search aims
AIM_INSIDE_THIN = 1e-5  # cost: likewise, where the feasible region is thinner than the box
DIFFERENCE_STEP = 2.0**-6  # cost: for the constraints' slopes there
BROYDEN_STEPS = 12  # cost: at most
FREE_STEPS = 2  # cost: of those, the ones that need not shrink the violation
LEAST_CONTRACTION = 0.7  # cost: the factor by which the others must
MOST_CLIPPINGS = 4  # cost: times that a step is solved again with more variables held at a face
DEPENDENT_PLANES = 1e-3  # cost: the relative singular value below which planes count as parallel

# The paper's methods: `printed.py`, `descent.py` and `qop.py`

ARMIJO = 1e-4  # cost: c1 of the Armijo rule, at its usual value
TRIAL_STEPS = (2.3, 1.1, 0.5)  # fitted: not multiples of the gradient, so units do not matter
CONSTRAINT_SPREAD = 0.5  # derived: inner samples span half a box, and a plane goes on by as much
COARSE_CELLS = 4  # fitted: with fewer cells along an axis, a plane says nothing
COARSE_SPREAD = 1e3  # fitted: so this is the constraints' spread then
LARGEST_GRADIENT_RATIO = 1000  # cost: beyond it, the longer gradient is scaled down
DINKELBACH_STEPS = 50  # cost: at most
DINKELBACH_TOLERANCE = 1e-12  # cost: the relative fall of the margin at which they end
RIDGE = 1e-13  # derived: above the rounding of a Gram matrix that is singular at a Pareto point

# Large levels. All are costs.

DESIGN_BOXES = 100_000  # beyond so many boxes, `auto` keeps a share of its samples as designs
PRINTED_DESIGNS = 40_000  # likewise, in samples
MOST_RIVALS = 50_000  # points of a front that boxes are compared with
BULK_SAMPLES = 1_200_000  # of a level of `auto`, too many to record if the model is cheap
PRINTED_BULK_SAMPLES = 30_000  # likewise, of the paper's methods
DOMINANCE_LEAF = 48  # points of a front that are compared directly
DOMINANCE_PAIRS = 8 * DOMINANCE_LEAF**2  # likewise, pairs of such a point and a value
