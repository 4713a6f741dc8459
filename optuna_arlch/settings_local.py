"""The tuning constants of the local search. What `settings` says of its own holds for these."""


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
    LEVEL_REACH = 1.5  # A discrete parameter may always move so many levels.
    LEAP_ADVANTAGE = 1.01  # Another piece of the region must promise so many times the gain.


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
    LEAST_EVIDENCE = 2.0  # In log-likelihood, against failures at random.
    CHANCE = 0.02  # That a trial on the safe side fails.
    # Prior standard deviations, relative to that of an entry of the edge's normal.
    CURVATURE = 0.5
    CROSS_CURVATURE = 0.2
    BLUR = 1e-3  # Of the edge itself, as a share of the distance to the nearest trials.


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
