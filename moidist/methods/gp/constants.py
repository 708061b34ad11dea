"""Every tuning number of `gp`. Distances are in the unit cube, and outputs in their warped scales.

Each is marked as one of three kinds.

derived   It follows from the mathematics, or from floating point.
fitted    It was chosen on random problems. Another value may lose Pareto points, or mislead.
cost      It trades evaluations, time or memory against the cover's size or the designs.

benchmarks/ablation.py measures what the margins of the bounds and the jobs of the search earn.
Numbers that only mark a case, allow for rounding or size a chunk stand beside their code.
"""

from math import log

# Fitting the kernel and the warps: `surrogate/fitting.py` and `surrogate/likelihood.py`

JITTER = 2e-14  # derived: of the prior variance, what a Cholesky factor of a few hundred rows needs
# fitted: of the spacing that the points would have on a grid; nearer ones are a crowd.
SEPARATION = 0.3
MOST_FITTED_ROWS = 300  # cost: a step of a fit costs their cube, and more hardly move its result
FEWEST_FITTED_POINTS = 30  # cost: even if their slopes make more rows than that
TRIAL_STEPS = 10  # cost: of L-BFGS, from every start
FINAL_STEPS = 40  # cost: of L-BFGS, from the most promising trials
CONTENDING = 1.0  # cost: a trial whose cost per observation is higher by this will not catch up
EXACT_NUGGET = 10 * JITTER  # cost: a smooth fit with no more noise than this has no rival
LONG_LENGTH = 0.8  # fitted: the length scale that most fits start from
SHORT_LENGTH = 0.15  # fitted: another start, since from a long one waves look like noise
# fitted: from a much smaller one, the likelihood has no slope towards real noise.
FIRST_NUGGET = 1e-6
# fitted: further starts, for the same reason.
LIKELY_LOG_NUGGETS = (log(1e-11), log(1e-9), log(1e-7))
LENGTH_RANGE = (log(0.01), log(1000))  # derived: from finer than any sample to no effect at all
INPUT_BEND_RANGE = (-12, 12)  # fitted: a variable's pole may lie 6e-6 of its range from a bound
OUTPUT_BEND_RANGE = (-80, 80)  # fitted: an output may span 35 decades
COUPLING_RANGE = (-14, 7)  # derived: of the logarithm, from a pure sum to a pure product
NUGGET_RANGE = (log(JITTER / 10), 0)  # derived: from no noise to nothing else
# derived: of the logarithm, from an exact coarse model to a useless one.
DISCREPANCY_RANGE = (-16, 3)
# fitted: the centre and deviation of a logarithm. All priors are weak, and matter only for the
# first few observations.
LENGTH_PRIOR = (log(0.5), 1.5)
COUPLING_PRIOR = (2.0, 3.0)  # fitted: variables interact until shown not to
DISCREPANCY_PRIOR = (log(0.01), 3.0)  # fitted: a coarse model is off by a tenth of the amplitude
BEND_PRIOR_CORE = 0.5  # fitted: the penalty on a bend is quadratic within this, and linear beyond
BULK_QUANTILES = (0.05, 0.95)  # fitted: values beyond them must not decide an output's bend
SATURATING_BEND = 20  # derived: a lesser one magnifies no rounding beyond 1e-8 of a value's size
MOST_WARPED_ROUNDING = 1e-5  # fitted: of the range; beyond, a value is saturated and is left out
# fitted: of the variance. An unrelated coarse model's error is fitted as about all of it, and
# misleads the length scales.
MISLEADING_DISCREPANCY = 0.5
FITTED_ENTRIES = 12  # cost: of an array, that its kernel is fitted to; more change little
MOST_SLOPED = 100  # cost: points whose slopes are learnt from
MOST_SLOPES = 800  # cost: single slopes that are learnt from

# The bounds: `surrogate/process.py`

DEVIATIONS = 4.0  # fitted: make a bound, at least; of normal errors, 6 in 100,000 are larger
FEW_OBSERVATIONS = 3.5  # fitted: per parameter; with fewer, a fit can explain them by luck
RESIDUAL_MARGIN = 3.0  # fitted: a bound is at least this multiple of the residuals nearby
# fitted: of the points' spacing; roughness is taken to rise by its height over this.
ROUGH_LENGTH = 0.25
UNUSUAL_CURVATURE = 2.5  # fitted: times the median; beyond, a mean may hide a jump or a kink
MOST_HIDDEN = 20.0  # fitted: times the rest of a bound, the most that those can add to it
NEGLIGIBLE_SLOPE = 1e-3  # fitted: of an output's range across a variable's; less is no effect
SLOPE_PROBES = 32  # cost: training points that show whether a variable has an effect

# Testing the bounds: `learning/calibration.py`

# fitted: beyond, a miss is a local feature, which the residuals around it allow for.
MOST_WIDENING = 5.0
# fitted: of the widening with each evaluation, so that a miss counts for some twenty.
RELAXATION = 0.95
# fitted: an array's bounds have failed unless this share of its entries lie within them.
HELD_ENTRIES = 0.95
REFIT_GROWTH = 1.15  # cost: a fit is renewed once the observations have grown by this factor
# fitted: than one with slopes, a fit without them must be, as slopes may show waves that values
# miss.
CLEARLY_NARROWER = 2.0
COMPARED_POINTS = 100  # cost: at which the bounds of those two fits are compared

# Outliers, failures and noise, and the points that check them

MOST_OUTLIERS = 0.15  # fitted: of the observations; more are how the model behaves
# fitted: in log likelihood, what leaving one out gains while others hide it.
LEAST_OUTLIER_GAIN = 3.0
NOTABLE_ERROR = 2e-3  # cost: of the range; a smaller error harms no bound much
# fitted: times its bound, an error makes a suspect; a kink's first trace is mostly less.
GROSS_ERROR = 5.0
# fitted: side by side and all off, so many are true; of two, both are bad too often.
CONFIRMING_ANSWERS = 3
BESIDE = 2e-3  # fitted: points this near each other test the same spot
CHECK_DISTANCE = BESIDE / 2.1  # derived: so that two checks of one point are beside each other too
# fitted: the weight of a check's step away from a bound, against one along it.
OFF_BOUND_SHARE = 0.01
# cost: so many failed checks show that failures are no accidents. If one point in ten failed by
# accident, 1% of runs would see that.
PROVING_CHECKS = 2
NEAREST_SOURCES = 4  # cost: failures or successes that a point must be shielded from
# fitted: times the distance to a success, or the spacing of all; no failure so far counts.
FAR_OFF = 3.0
NOTABLE_NOISE = 1e-5  # fitted: of the range; a fit may take less for noise that is none
# fitted: standard deviations, the least lower quartile of the residuals of noise; normal errors
# have 0.32.
NOISE_QUARTILE = 0.15
TWINS = 3  # cost: pairs of points that lie too close for any slope, which confirm noise
# derived: within such a pair, as a share of the noise level, so that slopes add little to it.
TWIN_GAP = 0.02
TWINS_AGREE = 0.05  # fitted: standard deviations; noise leaves one pair in 25 so close
# cost: times `fewest_for_cover`; earlier fits often see noise that is none.
NOISE_CHECK_AFTER = 3

# Formulas, and the constraints that are known: `learning/`

# cost: entries of an array that each get a kernel of their own, as they may be unlike.
MOST_SEPARATE = 4
MOST_SUMMED = 500  # cost: entries; a sum of more is learnt as one number, as it would need them all
MOST_ENTRIES = 64  # cost: of a maximum. Few places in a field ever come near it
# cost: points anywhere, and as many near the observations, that show which entries those are.
ENTRY_PROBES = 256
ENTRY_PROBE_STEP = 0.1  # fitted: how near, as a share of each range
# fitted: times a pruned maximum's largest shortfall, as the probes may miss the worst.
SLACK_MARGIN = 2.0
# derived: of its range, the bound of an exact constraint. Points are aimed a part of it inside,
# which SLSQP's tolerance needs.
LEAST_BOUND = 1e-5
MOST_STEP = 0.3  # fitted: along any axis, of Newton's method or of a mutation
KNOWN_NEWTON_STEPS = 12  # derived: three to cross the cube, and the rest to converge
AIM_INSIDE = 1e-7  # derived: the distance inside a known limit that rounding cannot undo

# The cover: `boxes/`

FIRST_LEVEL = 10  # fitted: where boxes are judged by their corners, coarser ones can hide too much
MOST_CORNER_VARIABLES = 4  # cost: beyond, a box has more corners of its own than a star has points
# fitted: in length scales; between samples farther apart, a mean can turn unseen.
LONGEST_STEP = 0.75
MOST_ARM_STEPS = 3  # cost: along a star's arm; in many variables, most axes stay whole for long
# fitted: the vertices sampled need not be those where the axes interact most.
INTERACTION_MARGIN = 1.5
# cost: corners of a box's staircase. With two objectives they miss 3% of its range.
MOST_STAIRS = 32
# cost: with two objectives, each ratio is 1.4 times the last, from an eighth to 8.
WEIGHT_COUNT = 13
# cost: fewer can only keep more boxes, and the cone test does the fine work.
MOST_FRONT_POINTS = 5_000
# cost: of their bounds. A box whose slopes vary by less is frozen, as halving it would gain little.
FROZEN_VARIATION = 0.5
# cost: beyond the target depth, for a box whose Pareto points must lie on a bound.
SLAB_BISECTIONS = 5
# fitted: of each range, the box by which `may_be_optimal` judges a point, so that a rounded optimum
# passes.
NEIGHBOURHOOD = 1e-3
# fitted: in its place for a rough objective. A kink or a jump may lie right beside an evaluation,
# where the bound at a single point vanishes.
ROUGH_NEIGHBOURHOOD = 0.01
# fitted: by which each slope at such a point may be off. In a flat valley an optimiser stops this
# far from the optimum, and loses only the square of it.
SLOPE_TOLERANCE = 0.05
# cost: over the variables squared, the default of `max_boxes`; they take some seconds.
BOX_NUMBERS = 400_000
FEWEST_BOXES = 2_000  # cost: the least such default, in any number of variables
GUIDE_BOXES = 1_500  # cost: over the variables, the most boxes of the cover that guides the search
GUIDE_BOXES_PER_LABEL = 8  # cost: it may have so many for each combination of labels in any case
COVER_GROWTH = 1.2  # cost: of the observations, from one such cover to the next

# The first points, coarse points and the end of a run: `points/initial.py`, `planner.py`, `iteration.py`

MOST_POINTS = 2_000  # cost: that are learnt from; a round costs their cube
MOST_IMPORTED = MOST_POINTS // 2  # cost: from other studies, to leave room for new points
SPARE_INITIAL = 4  # cost: first points beyond one for each variable; with fewer, a fit says nothing
SLOPED_INITIAL = 12  # fitted: first points, at most, if each also gives the slopes in all variables
SOBOL_BLOCK = 256  # derived: points drawn at once; a power of 2 keeps the sequence balanced
# derived: in a row without a new point; twice what a resumed study may have evaluated.
MOST_FRUITLESS_BLOCKS = 16
FEWEST_PAIRS = 4  # fitted: points at two fidelities; a line through fewer proves nothing
RESCALING_CORRELATION = 0.9  # fitted: from which a coarse output is rescaled to the fine one
# cost: of `fewest_for_cover` fine points, the most that the first coarse points cost.
FIRST_COARSE_SHARE = 0.25
MOST_COARSE_MULTIPLE = 3  # cost: and they are at most so many times as numerous
# cost: of what the finest points have cost, for all coarse ones, which yield no design.
COARSE_SHARE = 0.4
MOST_COARSE = 600  # cost: points in all, as each slows the learning
COARSE_PER_FINE = 10  # cost: points in one round, which would otherwise be chosen from too little
# cost: a cover is resolved if it is at most so many times what perfect knowledge would leave.
RESOLVED_RATIO = 1.25
# cost: of a box's width; no evaluation is spent to learn whether a set that is nearer touches it.
TOUCHING = 0.01
# cost: of the hypervolume, by the best new design; with two objectives, some 0.3% is then missing.
ENOUGH_GAIN = 6e-5
# fitted: times `fewest_for_cover`, so many new points must test the bounds before a run ends.
LEAST_TESTS = 4
LEAST_TESTS_INFEASIBLE = 6  # fitted: likewise, before the bounds may show that nothing is feasible

# The worth of the next points: `points/acquisition.py`, `points/criterion.py` and what that weighs

# cost: a point that removes all doubt is worth as much as one that adds this share of the hypervolume.
DOUBT_WEIGHT = 0.02
# fitted: one point in so many lies farthest from all others. Only those find what left no trace.
EXPLORING_PERIOD = 8
REFINED_PARENTS = 5  # cost: the best prospects, whose children may be better still
MOST_PROSPECTS = 2_000  # cost: that are kept, or a batch would take the square of its size in time
TIED_ENDS = 1e-6  # derived: of the front's extent; a prediction of an exact tie is off by less
MOST_REFINED_GAIN = 4  # cost: a prospect that needs to gain more than this factor is not refined
LEAST_GAP = 1e-4  # cost: a point nearer than this to another teaches nothing new
# cost: while nothing is feasible, or a kink at the least violation is approached in tiny steps.
LEAST_INFEASIBLE_GAP = 10 * LEAST_GAP
LEAST_GAIN = 1e-6  # cost: a point of less worth gives way to one that fills a gap in the set
MOST_CORRECTION = 0.02  # cost: the longest step that mends a missed equality
EQUALITY_CHANCE = 0.25  # cost: that a predicted point meets an equality without such a step
# cost: so many times farther apart lie the points deep among failures, where only a large island is
# sought.
FAILING_REGION_SPACING = 3.0
NEGLIGIBLE = 1e-3  # cost: of the front's extent; a difference or a bound that small does not matter
WORTH_SHRINKING = 3 * NEGLIGIBLE  # cost: narrower bounds are left to shrink as designs are added
MOST_DOUBTFUL = 200  # cost: points, as their correlations cost the square of their number
# cost: drawn from the cover, one for each variable, as few candidates lie where most of its volume
# is.
MOST_EXTRA_SAMPLES = 5
COARSE_SAMPLE_FACTOR = 5  # cost: a coarse model can try many points, so it gets more to choose from
# derived: the noise variance of a pending point. Rounding leaves the correlations indefinite, which
# a hundred exact updates would amplify.
PENDING_NOISE = 1e-2
REFERENCE_POINT = 1.1  # derived: the usual one, with the front scaled to the unit cube
RAY_COUNT = 1_024  # cost: with so many, a gain of 1e-4 of the hypervolume still shows
LEAST_EXTENT = 1e-3  # fitted: of the front in each objective, as a share of its interquartile range

# The search on the means: `points/candidates.py` and `points/polishing.py`

SAMPLE_SIZE = 150  # cost: points from each source, and children in each generation
GENERATIONS = 4  # cost: enough to come near the set, as the points chosen are polished
MOST_PARENTS = 200  # cost: with many objectives, nearly every candidate is nondominated
# cost: the least violating ones, while no candidate is expected to be feasible.
INFEASIBLE_PARENTS = 8
POSSIBLE_MATES = 4  # cost: random parents, of which the nearest is the mate
LEAST_MUTATION = 0.003  # cost: the smallest scale of a mutation, in the unit cube
LABEL_SWITCH_CHANCE = 0.3  # cost: that a child's label is drawn anew
# cost: of Newton's method; a candidate that needs more is too far from its constraints.
REPAIR_STEPS = 4
# cost: a warped constraint below this counts as met, until the point is polished.
CANDIDATE_VIOLATION = 1e-4
# cost: the weight of the objectives' sum in polishing. Among points that tie in what is asked for,
# it finds the one that no other dominates.
AUGMENTATION = 1e-3
# cost: SLSQP's, as a share of the front's extent. The point is off by about its square root.
POLISHING_TOLERANCE = 1e-8
SLSQP_STEPS = 25  # cost: the start is close, and a mean is not worth more digits
# cost: of SLSQP; each adds the branches of formulas that the one before it met.
POLISHING_ROUNDS = 4
BRANCH_PROBES = 24  # cost: points around the start, which reveal the first branches
MOST_WORSENING = 0.1  # cost: of the front's extent, that is accepted for the sake of the clearance
# cost: a solution that misses a constraint of its subproblem by more is not taken.
POLISHED_VIOLATION = 1e-3

# What a result tells: `answers/` and `iteration.py`

# cost: random points that show which share of the cover may be optimal, to about 5%.
FEWEST_DRAWN = 100
MOST_DRAWN = 1_000  # cost: each takes as long as a box
BOXES_PER_DRAWN = 4  # cost: between those two, so that they add a quarter to a level's time
# fitted: of its bounds, by which a candidate may be better than predicted, for `remaining_gain`.
HOPED_SHARE = 0.25
FRONT_POINTS = 200  # cost: that are kept to draw the predicted front
# cost: that stand for a stretch of the front in `ranges`; each takes five polishings.
SPREAD_OPTIMA = 20
DRAW_PAIRS = 2  # cost: of opposite errors, for each optimum
DRAWN_ERROR = 0.5  # fitted: of the bounds, which makes it two standard deviations or more
# cost: of an output's steepest slope; less moves an optimum too little to matter.
NEGLIGIBLE_ERROR = 2e-4
# fitted: of its bounds, by which an optimum may lie behind the front. More gave wider ranges that
# held no more of the true set.
OPTIMISM = 0.3
DRAW_TOLERANCE = 1e-6  # cost: SLSQP's, where a drawn error is added to the means
# fitted: for the ends of the likely optima, since the usual weight stops short of a flat end of the
# set.
END_AUGMENTATION = 1e-5
END_TOLERANCE = 1e-10  # derived: SLSQP's there, which must notice so small a weight
# cost: for each variable, points anywhere that may find another near-optimal region.
RANDOM_STARTS = 200
OUTERMOST = 3  # cost: parents for each end of each variable's near-optimal range
NEAR_GENERATIONS = 15  # cost: for each variable; a thin, slanting region needs that many
IMPORTANCE_SAMPLES = 1_024  # cost: for each variable; Sobol's indices are then right to about 0.01
# cost: of a box of tolerances; with more, only as many corners are sampled as these have.
MOST_CORNER_AXES = 8
INNER_POINTS = 64  # cost: further samples in it, for an extreme between the corners
DESCENT_CALLS = 15  # cost: of the search for an extreme, which starts from the best of those
# fitted: of the box; a bound has small steps, which a shorter one would magnify.
DIFFERENCE_STEP = 0.01
# cost: how far a formula's enclosure may reach beyond the samples' extreme, as a share of that
# one's distance from a typical sample.
LOOSENESS = 0.01
# cost: enough to close in on a peak of a millionth of the box, in two variables.
BISECTION_ROUNDS = 40
MOST_BISECTED = 16  # cost: boxes in one round, for each side; fewer for large arrays
