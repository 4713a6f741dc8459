"""The tuning constants of the search, by the part that they steer.

These were chosen by measurement, and a change needs one: see docs/benchmarks.md. Tolerances that
follow from floating-point arithmetic stand beside their code, and the paper's constants in `cma`.
Lengths are in unit coordinates, in which each range is [0, 1].
"""

import math
from typing import ClassVar


class PortfolioSettings:
    PRUNED_WEIGHT = 0.3  # A pruned trial counts as this share of one.
    LEAD = 22  # The first trials, which all go to the global step.
    # A hit rate is a moving average of whether a proposer's trials became the incumbent.
    FIRST_GLOBAL_RATE = 0.5
    GLOBAL_SMOOTHING = 0.2
    FIRST_LOCAL_RATE = 0.2
    LOCAL_SMOOTHING = 0.15
    # Bonuses are added to the rates. While nothing hits, they give the global step most trials
    # until about the 150th, or the 240th if some parameter has levels.
    GLOBAL_BONUS = 0.2
    BONUS_WITH_LEVELS = 0.5
    BONUS_FADES_FROM = 75
    LOCAL_BONUS = 0.05
    # Under noise hits are luck, and the local search needs many trials to average it out. Where all
    # parameters are floats, the global step then keeps only this much of its share.
    KEPT_UNDER_NOISE = 0.3
    SHARPNESS = 3  # The odds are this power of the ratio of the rates.
    MOST_GLOBAL = 0.88  # The local search cannot show that it pays without a trial now and then.
    LEAST_GLOBAL = 0.03
    LEAST_FADES_FROM = 300
    FAILURES_BEFORE_SPREADING = 2
    LAST_DRAWS = 30  # Random points, in a last search for one that no trial has had.


class BranchSettings:
    PROBE_EVERY = 4  # One trial in so many gives a switch a level that it has not had.
    # Without models, the chance that a choice keeps its best value grows to so much.
    MOST_REPEATED = 0.75
    TRIALS_TO_SETTLE = 24


class DesignSettings:
    POINTS = 8
    POINTS_WITH_LEVELS = 5  # Where some parameter has levels. Mixtures of floats lose by so few.
    LEAST_RESULTS = 4  # A model needs so many, however many points are in flight.
    NEAR_THE_MIDDLE = 0.15
    CHOICES_FOR_A_POINT = 6  # The farthest of many would always be a corner.
    # Batches of random points are drawn until so many are feasible, but at most so many batches.
    ENOUGH_FEASIBLE = 4
    MAX_BATCHES = 4


class TrainingSettings:
    # The training data are chosen among so many of the latest trials, of the latest global steps,
    # which a local search would else crowd out, and of the best trials from outside this search.
    RECENT = 300
    GLOBAL_STEPS = 200
    BEST_FOREIGN = 100
    MAX_POINTS = 200
    MAX_PENDING = 64  # Older trials in flight may be dead.
    # Trials from further outside today's ranges are left out, unless too few would be left.
    REACH = 0.5
    LEAST_POINTS = 30
    FARTHEST_REACH = 4.0
    CELL = 0.02  # A local search leaves heaps of trials. Those in one cell count as one.
    SAME_POINT = 1e-4


class FeatureSettings:
    SURVEYED = 200  # Random points, to see where in the cube the region lies.
    INDICATOR = math.sqrt(0.5)  # Two choices are as far apart as the ends of a range.
    LEAST_POWER = 1 / 3  # Of the root that spreads out a crowded parameter.
    LEAST_EXTENT = 0.05
    SHARE_OF_LOGARITHM = 0.4  # The expected bend of a positive range, as a share of `log=True`'s.
    # Multiples of this unit, on so many levels, are sizes. Their alignment is a feature this wide.
    SIZE_UNIT = 8
    LEAST_SIZES = 6
    MOST_SIZES = 128
    ALIGNMENT = 0.5
    LEAST_LABELS = 4
    MAX_INDICATORS = 450  # For labels. The model's cost grows with them, and its lead shrinks.


class GaussianProcessSettings:
    # Normal priors of the hyperparameters' logarithms, as a mean and a standard deviation.
    LENGTH_PRIOR = math.log(0.9), 0.75  # In typical distances between two feasible points.
    MAIN_EFFECTS_PRIOR = -1.3, 1.0
    SHARED_EFFECTS_PRIOR = -1.3, 1.3
    NOISE_PRIOR = -5.0, 2.0
    SMOOTHNESS_PRIOR = -1.0, 3.0  # Of its logit.
    BEND_SPREAD = 1.5  # The standard deviation of the prior of a bend.
    CONSTANT = 1.0  # The variance of the constant term.
    FARTHEST = 5  # From the prior's mean, in its standard deviations.
    HARMONICS = 4  # Of each main effect.
    REFIT_GROWTH = 1.15  # The hyperparameters are fitted again when the trials have grown so.
    FIRST_EVALUATIONS = 16  # Of the likelihood.
    LATER_EVALUATIONS = 4  # In a fit that starts from the last one.
    # A fit with more noise than this is tried again from a start with short length scales. Both are
    # in the standard deviations of the priors.
    MUCH_NOISE = -0.25
    ROUGH_START = -2.0
    NOISE_IN_FLIGHT = 0.01  # As a share of the noise. With all of it, such trials would huddle.
    NEGLIGIBLE_NOISE = 1e-3  # So little is not worth telling from a fine relief.
    RELIEF_LENGTH = 0.03
    NOISE_OF_A_RELIEF = 0.003  # The share of its variance that stays noise.
    EVIDENCE_OF_A_RELIEF = 0.5  # The gain in log-likelihood that it must bring.


class WarpingSettings:
    # The rest of the weight goes to the ranks, which keep values of any magnitude apart.
    WEIGHT_OF_VALUES = 0.75
    LONGEST_LEAD = 5  # The best value counts as at most so many times as good as the next.
    FREAK_LEAD = 1e4  # One that leads by more is likely a glitch, and counts only by its rank.
    # These are in leads of the best value over the median.
    FLOOR = 0.7  # How far below the best value the logarithm's origin lies.
    FARTHEST_VALUE = 30  # Values further above the median count alike.
    # Guesses of how far a limit's least excess lies above the quantity's zero, in typical excesses.
    SHIFTS = 0.05, 0.15, 0.5, 1.5, 5.0, 100.0
    FARTHEST_EXCESS = 1e4  # In typical excesses.
    RIDGE = 0.1  # Of the linear regression that chooses among them.


class AcquisitionSettings:
    LEAST_GAIN = 0.2  # In standard deviations. Smaller gains are the local search's to find.
    FLOOR = 1e-5  # See `ExpectedImprovement`.
    HOPELESS = -11.0  # The logarithm of an expected improvement that is not worth refining.
    SPACING = 0.05  # See `Goal`. It exceeds the cell in which trials count as one.
    KNEE_WITH_GIVEN_VALUES = 0.9  # The quantile up to which the scores are then linear.


class LimitedGoalSettings:
    """Under a measured limit these take the place of the usual ones, for one objective."""

    LEAST_GAIN = 0.08  # A larger one sends more trials beyond the limit.
    FLOOR = 1e-10  # Under crashes so small a one kills more runs, and shows no clear gain.
    DISTRUST = 1.15  # Of the objective's model. It sends fewer trials beyond the limit.
    ROUNDS = 7  # The acquisition has a narrow ridge along the limit.
    NEAR_MISSES = 3  # So many invalid trials with good values are parents, too.
    # In so many trials of its own, the search for a valid one also avoids poor values: those above
    # this quantile. The floor is high, so that the chance of being valid still leads.
    CHOOSY_TRIALS = 8
    POOR = 0.75
    FLOOR_UNTIL_VALID = 1e-3
    # Of the objective's model. Good values tend to lie toward the limit, and far along it.
    TREND = 2.5
    STRETCH = 1.4
    REMOTENESS_LENGTH = 0.67  # In typical distances between two feasible points.


class MaximiserSettings:
    # The first round has random points, and mutations of so many of the best trials.
    RANDOM = 40
    FIRST_MUTATIONS = 120
    PARENTS = 5
    # Each later round recombines the survivors of the last, and mutates the best few.
    ROUNDS = 5
    SURVIVORS = 10
    RECOMBINATIONS = 40
    LATER_MUTATIONS = 36
    LATER_PARENTS = 3
    NARROWING = 0.9  # Each round's mutations are so much smaller.
    MAX_CHECKED = 4  # So many of the best candidates may fail the exact feasibility check.


class CandidateSettings:
    # The size of a mutation lies between these.
    LEAST_SCALE = 0.07
    MOST_SCALE = 0.6
    # A recombination starts from one of so many best points, and goes such a share of a difference.
    LEADERS = 3
    STRIDES = 0.3, 1.2
    # Under very many rows, fewer points must do.
    MAX_ENTRIES = 100_000
    LEAST_POINTS = 30


class RuledCandidateSettings:
    ENOUGH = 0.2  # If a smaller share passes, some are repaired one by one, which is slow.
    MAX_REPAIRED = 4
    BISECTIONS = 5
    MANY_LEVELS = 100  # A function of a finer grid is asked as often as one of floats.
    # Without a ranking, the functions are asked until so many have passed.
    ENOUGH_UNRANKED = 6
    MAX_CALLS_UNRANKED = 24


class ThinRegionSettings:
    # A region is thin if a smaller share of so many random points can cheaply be made feasible.
    SHARE = 0.1
    PROBES = 64
    TRIES = 4  # Moves for each candidate that is wanted, since most fail.
    MAX_ENTRIES = 80_000  # Of the moves that are tried at once.
    MOVED_SHARE = 0.75  # Where floats are tied. The others are projected, which finds faces.


class LimitSettings:
    TREND = 1.5  # See `models.global_model`.
    # The model's deviation is inflated, by a factor that grows over these counts of its points.
    DISTRUST_POINTS = 5, 25
    MOST_DISTRUST = 3.0
    # The power of the probability that a limit holds grows with the share of trials that broke one.
    BROKEN_SHARES = 0.17, 0.33, 0.65
    CAUTIONS = 1.0, 2.6, 11.0
    # The first points are chosen blindly: so many, and one more for each that is in flight.
    FREE_BREACHES = 6
    LEAST_TRIALS = 30  # Fewer trials count as so many.
    LIKELY = 0.5  # With that probability a trial in flight is believed to be valid.
    REACH = 0.5  # A limit gets a model once it lies within this share of its excesses' spread.
    MERE_FLAG = 1e4  # A sole excess of so many times the largest slack is no measurement.
    MAX_MODELS = 10


class CrashSettings:
    TREND = 6.0
    STAND_IN = 0.7  # The objective's model takes a crash for this quantile of the other scores.
    AMPLITUDE = 9.0  # The latent function's variance, in that of its noise.
    LABEL_DOUBT = 0.05  # The least noise of the regression that finds the length scales.
    ACCIDENT_RATE = 0.03  # The prior's chance that a run crashes by bad luck.
    PRIOR_RUNS = 15  # That prior weighs as much as so many runs.
    # The variance of a crash's score is this, times a power of the chance that it was bad luck.
    ACCIDENT_DOUBT = 30.0
    ACCIDENT_POWER = 12
    # Of expectation propagation.
    SWEEPS = 6
    DAMPING = 0.7


class CurveSettings:
    # The prior of the slope of final values against reports, which weighs as much as some trials.
    PRIOR_SLOPE = 0.7
    PRIOR_POINTS = 3
    LEAST_SLOPE = 0.1
    SLOPE_DEVIATION = 0.4  # As a share of the slope.
    LEAST_PRUNED = 5  # So many make a classifier worth its time.
    PRUNED_COST = 0.3  # As a share of the cost of a whole trial.
    TREND = 3.0  # Of the objective's model, once a trial has been pruned.
    # The least gain that counts grows to this, in standard deviations, as the share of pruned
    # trials and the model's misfit rise through these ranges.
    LEAST_GAIN = 0.8
    PRUNED_SHARES = 0.0, 0.4
    MISFITS = 0.3, 0.6


class NoiseSettings:
    # If the model puts this share of the variance down to noise, and does not believe in the best
    # value, that trial is repeated to find out.
    SUSPICIOUS = 0.05
    CONVERGED = 1e-3  # But not if the next best value is nearer than this share of their spread.
    LEAST_STANDING = 10  # Nor before so many trials have failed to improve on it.
    TRIALS_PER_REPEAT = 36  # Before the local search has begun, a poor fit looks like noise.
    REPEATS_AMONG_TIES = 3  # If different points have had equal values. Else there is one.


class FrontSettings:
    # Of each objective's model. Objectives that conflict mostly rise or fall with a parameter.
    TREND = 8.0
    STRETCH = 1.35
    KNEE = 0.65  # The quantile up to which an objective's scores are linear.
    # Of the reference point, as a share of the front's range. With a tenth, its ends creep.
    BEYOND_NADIR = 0.25
    ROUNDS = 7
    MAX_BOXES = 400
    TIES_AT_A_MINIMUM = 3  # Only the widest trials still hope for less.
    FLOOR = 1e-6  # See `ExpectedHypervolumeImprovement`.
    # An exploring trial's reference point is at least this quantile of the first trials.
    EXPLORES_EVERY = 2
    EARLY_TRIALS = 10
    ORDINARY = 0.7
    LEAST_GAIN = 0.2  # That it counts, in standard deviations.
    GAIN_FADES_FROM = 60
    # The widest trials inflate the models' deviations, by a factor that grows over these trials.
    WIDEST_EVERY = 6
    DISTRUST_TRIALS = 40, 140
    MOST_DISTRUST = 5.0
    # The members of a sector, by the number of objectives. The last holds for any more.
    SECTOR_SIZES = 0, 0, 50, 50, 30, 14, 9, 6, 5, 4, 3
    TOURNAMENT = 3  # Of so many random members, the one beside the widest gap is its centre.
    NEIGHBOURS = 30  # These and the next are trials that its models see besides.
    COVERING_POINTS = 70
    REACH_IN_A_SECTOR = 0.5  # Scales the mutations.


class DomainSettings:
    WITHIN_REACH = 3  # In standard deviations.
    WIDEST_CARRIED = 2  # In standard deviations of a first distribution.
    LEAVING_ODDS = 10  # A discrete coordinate leaves its level in one sample of so many, or fewer.
    COARSE_LEVELS = 3  # A distribution that spans so few is repaired to the nearest point.
    FEW_POINTS = 1_000


class WindowSettings:
    TRIALS = 1000  # The local search knows only so many of the latest.
    BATCH = 64  # Trials wait to be entered until someone looks, or until there are so many.


class TrustRegionSettings:
    FIRST_RADIUS = 0.2  # Times the root of the dimension.
    # The first model needs so many points for each coordinate, and two more.
    POINTS_PER_COORDINATE = 0.4
    POINTS_PER_COEFFICIENT = 1.5
    MAX_POINTS = 200
    # The radius is multiplied by these: after a hit, after a miss, and at a stationary point.
    GROWTH = 2
    SHRINKAGE = 0.6
    CRITICAL_SHRINKAGE = 0.3
    NEGLIGIBLE_STEP = 1e-3  # As a share of the radius.
    LEAST_LENGTH = 0.2  # A shorter miss shrinks the radius as if it were this share of it.
    # A better point that broke a limit keeps the radius if it overshot by at most this share of
    # its length, and fewer than so many steps have just missed.
    NEAR_MISS = 0.1
    NEAR_MISSES = 2
    NEAR = 3  # In radii. With enough points so near, a model needs no geometry step.
    # A step that a function's repair moves by more than this share of its length is shortened by
    # this factor, up to so many times.
    NEAR_THE_AIM = 0.5
    BACKTRACKING = 0.3
    BACKTRACKS = 4
    LEVEL_REACH = 1.5  # A discrete parameter may always move so many levels.
    LEAP_ADVANTAGE = 1.01  # Another piece of the region must promise so many times the gain.
    # Once the radius is so small, floats are refitted to so many patterns of neighbouring levels.
    POLISHING_RADIUS = 1e-3
    PATTERNS = 12
    LEVEL_PAIRS = 24  # Random moves of two parameters at once, which join those of one.
    NOISY_POINTS_PER_COORDINATE = 4  # Noise shows among so many for each, and two more.
    # Noise is looked for after so many misses, and not within so small a radius.
    SUSPICIOUS_MISSES = 2
    LEAST_NOISY_RADIUS = 1e-5


class NoisyStepSettings:
    MAX_POINTS = 150
    RADII = 1.5, 0.6, 0.225, 0.075  # In the surface's unit of length.
    GREEDY_EVERY = 4  # One step in so many goes to the minimum.
    DRAWS = 4  # Of the gradient. Each is mirrored too.
    LEAST_REACH = 0.4  # Of the step for a draw, as a share of the widest radius.
    STRETCHES = 3, 10  # Of the draws, for the steps that go further.
    LEAST_EXPLAINED = 0.2  # A surface that explains a smaller share of the variance is drowned.
    ATTEMPTS = 3  # So many steps may lead to known points.


class ResponseSurfaceSettings:
    TYPICAL = 0.4  # The quantile of the values' heights above the least that is their unit.
    KNEE = 30  # In that unit. Higher values are compressed.
    FARTHEST_VALUE = 1e4  # Those beyond count alike.
    LUCKY_TRIALS = 2  # So many of the best values are too low to measure heights from.
    # In the choice of the centre, a trial's own value counts so much beside the surface's. Else a
    # narrow basin would pass for luck, and a dip among poor trials for a basin.
    OWN_WEIGHT = 0.15
    UNIT = 0.6  # The quantile of the trials' distances from the centre that is the unit of length.
    RELIEF_LENGTH = 1.5
    CONSTANT = 100.0  # The variance of the constant term.
    # Normal priors of the variances' logarithms, as a mean and a standard deviation.
    TERM_PRIORS: ClassVar = {
        # If this could fall to nothing, the centre would pass for the minimum and the search stall.
        "linear": (1.0, 1.0),
        "isotropic": (0.0, 2.0),
        "quadratic": (-2.0, 2.0),
        "cubic": (-3.0, 2.0),
        "quartic": (-5.0, 2.0),
        "relief": (-4.0, 2.0),
    }
    ERROR_PRIORS: ClassVar = {
        "noise": (-3.0, 3.0),
        "by height": (-4.0, 2.0),
    }
    FIRST_EVALUATIONS = 20  # Of the likelihood.
    LATER_EVALUATIONS = 10


class PauseSettings:
    """The trust region leaves trials to CMA-ES while its model keeps missing."""

    LONGEST = 30  # In trials.
    # Every two misses beyond so many double the pause.
    FREE_MISSES = 2
    FREE_MISSES_PER_COORDINATE = 0.25
    MISSES_KEPT = 0.75  # The share that still counts once another proposer has hit.
    STEPS_PER_DOUBLING = 20  # For each coordinate, and two more. Hits count too.


class QuadraticModelSettings:
    # Prior variances, relative to that of an entry of the Hessian.
    GRADIENTS = (1e1, 1e4)
    ISOTROPIC = 30.0
    DIAGONAL = 3.0
    REMAINDERS = (  # Of the cubic terms and the quartic ones.
        *((cubic, 0.0) for cubic in (0.0, 1e-8, 1e-5, 1e-3, 1e-1, 1e1)),
        (1e-2, 1e-3),
    )
    NEGLIGIBLE_REMAINDER = 1e-8
    NUGGET = 0.1  # The share of the remainder that is independent from point to point.
    # A cone is the root of a quadratic, and a steep bowl its square. How far the best value lies
    # above the bottom is unknown, so there are a few guesses, in typical changes of the value.
    POWERS = (2, 0.5)
    HEIGHTS = (0.1, 0.5, 2.5)
    POWER_SURCHARGE = 2.0  # In log-likelihood, so that chance does not choose a power.
    # A regression has one of these gradients, cubic terms and noises at the centre. On a binding
    # constraint the gradient stays while the steps shrink, so it comes to dwarf the Hessian.
    NOISY_GRADIENTS = (1e1, 1e4, 1e7)
    NOISY_CUBICS = (1e-8, 1e-4, 1e-1)
    NOISES = (1e-1, 1e1, 1e3, 1e5)
    NOISE_GROWTHS = (0.0, 0.25)  # Of its standard deviation, for each typical change of the value.
    LUCK = 3.0  # The error of the centre, which is the luckiest trial, in variances of the noise.
    NOISE_SURCHARGE = 2.0


class LocalLimitSettings:
    CAUTION = 0.7  # A step aims so many of the model's standard deviations inside each limit.
    # It aims further inside by up to so many more, at the cost of up to this share of its gain.
    AMPLE_CAUTION = 30
    SHARE_OF_GAIN = 0.4
    OUT_OF_REACH = 3  # A limit with so many times more slack than it varies nearby needs no model.
    MAX_LIMITS = 32  # Of the rest, those with the least slack are modelled.
    POINTS_PER_COORDINATE = 4  # For each, and two more. Far trials of a limit mostly mislead.
    MAX_POINTS = 150
    # The priors on offer, as variances: of the terms of degree 1 to 4, of an error that grows in
    # proportion to the distance, as beyond a kink, and of noise.
    PRIORS = (
        *((1e1, 1, cubic, 0, 0, 0) for cubic in (0, 1e-5, 1e-3, 1e-1)),
        *((1e4, 1, cubic, 0, 0, 0) for cubic in (0, 1e-5, 1e-3, 1e-1)),
        *((1e2, 1, 1e-3, 0, kinks, 0) for kinks in (1e-1, 1e1)),
        *((1e4, 1, 0, 0, kinks, 0) for kinks in (1e0, 1e2)),
        *((1e1, 1, 1e-3, 0, 0, noise) for noise in (1e-2, 1e0)),
        *((1e4, 1, 0, 0, 0, noise) for noise in (1e1, 1e3)),
    )
    NOISE_SURCHARGE = 4.0  # In log-likelihood. Mistaken for noise, a misfit would bar the edge.
    ORIGINS = (1.1, 2.0)  # Of a logarithm, in distances of the farthest value from the limit.
    WARPING_SURCHARGE = 2.0  # In log-likelihood, so that chance does not choose a warping.


class EdgeSettings:
    LEAST_FAILURES = 2  # A single failure is no edge.
    MAX_POINTS = 100
    # In log-likelihood, against failures at random. Those are commoner among crashes.
    EVIDENCE_FOR_CRASHES = 4.0
    EVIDENCE_FOR_A_LIMIT = 3.0  # With less, a flag that fails at random often stalls the search.
    CHANCE = 0.02  # That a trial on the safe side fails.
    # Prior standard deviations, relative to that of an entry of the edge's normal.
    CURVATURE = 0.5
    CROSS_CURVATURE = 0.2
    BLUR = 1e-3  # Of the edge itself, as a share of the distance to the nearest trials.
    # Of expectation propagation.
    SWEEPS = 20
    DAMPING = 0.5


class LocalProcessSettings:
    # Prior variances, relative to that of the constant term.
    LINEAR = 10.0
    QUADRATIC = 0.3
    RELIEFS = (1e-4, 3e-2, 3.0)
    NOISES = (1e-8, 1e-5, 1e-3, 1e-2, 1e-1, 1e1)
    RELIEF_LENGTH = 5.0  # In lengths of a typical sample.


class SurrogateGenerationSettings:
    MAX_GENERATIONS = 15
    POINTS_PER_COEFFICIENT = 3
    MAX_POINTS = 200
    CELL = 0.5  # In standard deviations. Of the trials in one cell, the model sees the best.
    # The model's own error, unlike noise, repeats in every generation, so it counts several times.
    ERROR_WEIGHT = 3.3
    LEAST_CRASHES = 2  # A single one does not show where runs die.
    NOISY = 0.1  # From this ratio of the variances of noise and signal, the trust region rests.


class SamplingSettings:
    MAX_SKIPPED = 20  # Samples that lead to known points, in one trial.
    WIDER_DRAWS = 24
    MAX_SCREENED = 3  # Samples that a model expects to be invalid, in one trial.
    # Where local moves keep failing to find a grid point, more draws are slow and find little.
    MAX_FALLBACKS = 4


class StartSettings:
    # A warm start covers this share of the earlier trials, and has at least this spread.
    WARM_SHARE = 0.1
    WARM_SIGMA = 0.1
    # CMA-ES moves to a global step's best point if that is so many typical samples away.
    OUT_OF_REACH = 1.5
    # Its spread there is that of so many of the next best trials, within these bounds.
    RUNNERS_UP = 4
    LEAST_SIGMA = 0.05
    MOST_SPREAD = 0.17


class RestartSettings:
    # The best value must have stood for so many trials for each coordinate.
    GRID_PATIENCE = 15
    BASIN_PATIENCE = 5
    # The largest standard deviation of a distribution that is in one basin, and at its bottom.
    IN_ONE_BASIN = 0.02
    AT_THE_BOTTOM = 1e-6
    NEGLIGIBLE_RADIUS = 1e-3  # As a share of the largest standard deviation.
    NEGLIGIBLE_GAP = 1e-4  # As a share of what the trust region has gained on the best sample.
    AGREEING_STEPS = 3  # Under noise a single one may match the best value by luck.
