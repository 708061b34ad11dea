"""The tuning numbers of `trace`. Lengths are in the unit cube, and slopes are scaled to about 1.

They were fitted on the first seeds of tests/smooth.py and on the problems of benchmarks/tracing.py.
"""

# Limits, which keep a level's own time to seconds.
MOST_VARIABLES = 2_000
MOST_OBJECTIVES = 4  # the mesh's size grows exponentially with their number
MOST_POINTS = 2_000  # evaluations to learn from
MOST_SEEDS = 200  # of those, how many may come from elsewhere than the trace's own steps
MOST_STARTS = 200  # points that are tried for a first answer

# Curvature
MOST_SECANTS = 150
LEAST_NOVELTY = 1e-4  # of a secant's length; a smaller new part is mostly rounding
MOST_ASYMMETRY = 0.5  # beyond this, the Hessian has changed too much for a farther secant to count
FLATTEST = 1e-7  # the least curvature, which keeps the subproblem strictly convex
FIRST_STEP = 0.1  # for each variable, while no curvature is known
BASE_SECANTS = 5  # the last new directions, whose median curvature stands for the untried ones
STIFFENING_SECANTS = 10  # the nearest, which are made convex
SCALING_SECANTS = 16  # the nearest, from which the variables are scaled
SCALING_DECAY = 0.7  # the weight of each, relative to the nearer one
SCALING_PRICE = 0.02  # what a scaling must gain on secants that it was not fitted to
SWEPT_SECANTS = 40
MISFIT = 0.05
DAMPING = 0.2  # Powell's: an update keeps at least this share of the curvature along its step
ABRUPT = 20  # a slope so many times all others is a singularity, and no sign of curvature

# Steps
PENALTY = 1e3  # on a violation in the subproblem; far above any multiplier of a regular problem
FIRST_TRUST = 0.25
LEAST_FIRST_TRUST = 0.05  # for a node between two close ones, which may yet have far to go
STALLED_TRUST = 0.005  # of the step that the models want: a node that gets no further gives up
SHORTEST_STEP = 1e-7
BEND_RIDGE = 0.05
BACK_OFF = 0.5
MOST_BEND = 0.0
MOST_MARGIN = 0.01
PRICE_CAP = 3
PRICE_MEMORY = 0.7
EQUALITY_TOLERANCE = 1e-4  # the distance from an equality at which a point counts as a design
STIFF = 0

# The tube
STEP_SAFETY = 2.0  # the solution lies within so many steps of where the next one leads
UNEXPLORED_SAFETY = 2.0
SAG_SAFETY = 0.4  # between the 1/8 of a smooth turn and the 1/2 of a corner
LEAST_TURN = 0.15  # radians; a straight stretch may bend unseen

# The schedule
CORRECTION_WEIGHT = 4.0  # a correction helps the cells on both sides, and the nodes yet to come
END_WEIGHT = 4.0  # an end that stops short loses a whole stretch of the front
END_PRECISION = 10  # for that reason, so many times closer than the other nodes
BATCH_SHARE = 0.25  # of the greatest need; lesser ones wait, as that answer may change them
SETTLED_GAIN = 0.25  # of an edge: while an end may gain more, bisecting it is premature
EXTRA_GENERATIONS = 8  # halvings beyond the tolerance, for a set that turns sharply
TILT = 0.1  # keeps an aim's line from running along an axis
FREE_NODES = 2  # for each evaluation, how many nodes may share it

# Scouts
SCOUT_NEED = 6.0  # on a nonconvex problem, they go when the front is roughly known
MOST_SCOUT_STEPS = 15
