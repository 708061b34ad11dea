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
FLATTEST = 1e-10  # the least curvature, which keeps the subproblem strictly convex
FIRST_STEP = 0.1  # for each variable, while no curvature is known
BASE_SECANTS = 5  # the last new directions, whose median curvature stands for the untried ones
STIFFENING_SECANTS = 10  # the nearest, which are made convex
LEAST_CROSSING = 0.1  # of a secant: with a smaller part across the constraints, it is left alone
SCALING_SECANTS = 16  # the nearest, from which the variables are scaled
SCALING_DECAY = 0.7  # the weight of each, relative to the nearer one
SCALING_PRICE = 0.02  # what a scaling must gain on secants that it was not fitted to
SWEPT_SECANTS = 40  # the nearest, which are fitted even if they add no direction
MISFIT = 0.05  # of a gradient's change: a secant that is missed by less needs no update
DAMPING = 0.2  # Powell's: an update keeps at least this share of the curvature along its step
ABRUPT = 20  # a slope so many times all others is a singularity, and no sign of curvature

# Errors in the gradients that the values reveal
LEAST_COMPARED = 4  # evaluations
LEAST_SHARPEST = 8  # secants
SHARPEST_SHARE = 0.25  # of all secants
LEAST_UNEXPLAINED = 1e-3  # of the usual slope; less is as likely a term of third order
UNEXPLAINED_SAFETY = 1.5  # the steps need not lie along the error
USELESS_ERROR = 0.5  # of the usual slope: the tube is then the whole domain
MISMATCH_QUANTILE = 0.7  # so that a few secants across kinks do not count

# Steps
PENALTY = 1e3  # on a violation in the subproblem; far above any multiplier of a regular problem
MULTIPLIER_CAP = 3  # times the multipliers that balance the gradients
PRICE = 2  # of a violation in the merit, times its multiplier; above 1, a violation never pays
LEAST_PRICE = 0.1  # for a constraint that has no multiplier yet
PRICE_MEMORY = 0.7  # a price falls no faster, or steps could cycle
FIRST_TRUST = 0.25
LEAST_FIRST_TRUST = 0.05  # for a node between two close ones, which may yet have far to go
GOOD_DESCENT = 0.5  # of the expected one: the trust region grows
POOR_DESCENT = 0.25  # it shrinks, though the step is taken
POOR_TRUST = 0.7  # to this share of the step
STALLED_TRUST = 0.005  # of the step that the models want: a node that gets no further gives up
SHORTEST_STEP = 1e-7
ROUNDING_MARGIN = 1e-9  # a distance that rounding cannot cover, and that no user minds
MOST_BEND = 0.5  # of a step: a larger second-order correction is not to be trusted
BACK_OFF = 0.5  # of an inequality's second-order term: the margin that a step keeps from it
MOST_MARGIN = 0.01  # of a step; a larger one costs more than it saves
RESTORING_GAIN = 0.25  # of its cell: an infeasible node that can gain less seeks feasibility alone
RESTORING_REACH = 2  # times its distance from the constraints
RESTORING_MARGIN = 0.1  # of such a step, which is short
EQUALITY_TOLERANCE = 1e-4  # the distance from an equality at which a point counts as a design

# The tube
STEP_SAFETY = 2.0  # the solution lies within so many steps of where the next one leads
UNEXPLORED_SAFETY = 2.0
LEAST_RADIUS = 1 / 16  # of the wanted one; a converged node still leaves room for rounded points
END_SAFETY = 2.5  # so many times its uncertainty is added to the radius at an end
SAG_SAFETY = 0.4  # between the 1/8 of a smooth turn and the 1/2 of a corner
LEAST_TURN = 0.15  # radians; a straight stretch may bend unseen

# The schedule
CORRECTION_WEIGHT = 4.0  # a correction helps the cells on both sides, and the nodes yet to come
END_WEIGHT = 4.0  # an end that stops short loses a whole stretch of the front
END_PRECISION = 10  # for that reason, so many times closer than the other nodes
RADIUS_WEIGHT = 0.5
FATIGUE = 0.2  # for each evaluation, as a node in a flat valley could take them all
MOST_STEPS_AHEAD = 4  # that a node's gain is multiplied by, if its step was cut short
TIE_BREAK = 1e-8  # of the other objectives; a trade-off steeper than its inverse counts as a tie
TIE = 1e-6  # of an objective's range
BATCH_SHARE = 0.25  # of the greatest need; lesser ones wait, as that answer may change them
SETTLED_GAIN = 0.25  # of an edge: while an end may gain more, bisecting it is premature
EXTRA_GENERATIONS = (
    16  # halvings beyond the tolerance, for sharp turns and nodes that change branch
)
SHORTEST_EDGE = 1e-5
JUMP_VOLUME = 1 / 128  # of a cell's goal: ends that span less are at one place on the front
TILT = 0.1  # keeps an aim's line from running along an axis
FREE_NODES = 2  # for each evaluation, how many nodes may share it

# Scouts
SCOUT_NEED = 6.0  # on a nonconvex problem, they go when the front is roughly known
LAST_NEED = 1.01  # just above what counts as met
MOST_SCOUT_STEPS = 15
