"""The numbers that tune the automatic rule. `python -m benchmarks.alerts FOLDER --set NAME=NUMBER` tries another.

An error is twice the difference of the square roots of an amount and of its usual, over the latter. It is near the
relative change while that is small: a halving is -0.59, and a doubling is 0.83. Each pair is for falls and for rises.
"""

HOUR = 3_600_000
DAY = 24 * HOUR
WEEK = 7 * DAY

# What is usual
DAYS = 7  # that the daily forecast is made from. Twice as many give the precedent
WEEKS = 5  # the fewest in which a holiday is outvoted even while a change of the clocks splits the rest
MONTHS = 2  # in which a burst must have come on about this date
CLOCK_SHIFT = HOUR  # that a monitor with no time zone allows for, in the weeks after the clocks change
LEVEL_MEMORY = 16  # windows
LEVEL_PRIOR = 30  # events that a level takes to have come just as forecast, so that a few do not move it
LEVEL_RANGE = 1.6  # times its forecast, or so many times less, beyond which a level does not follow a slow ramp
LEVEL_CLIP = 1.8  # times its usual, that a window counts as at most, so that a burst does not lift the level
RECOVERY = 3.0  # a step counts for at most so many times its distance from the plain forecast
DOUBLING_TIME = HOUR  # of the steepest morning or evening
KEY_FADE = 0.95  # of a key's record, each time that the limits are fitted

# What is news
LEAST_OF_COUNT = 0.2, 0.38  # errors: 19% and 42%. Crowds come far more suddenly than they leave
LEAST_OF_SHARE = 0.37, 0.65  # a third, and three quarters
LEAST_OF_SHAPE = 0.1
SURE_SURGE = 0.5  # the error of a key that has gained 28% of the traffic, which is news whatever its precedent
WARM_UP = 8  # values that a rule needs before it knows their variation
CHANCE = 4.5  # deviations: of random arrivals, and of a signal's own noise
CLUMP = 0.67  # of what a usual gap lacks, that is taken to be one clump of records, such as a basket
UPDATES_OF_A_KEY = 2.0  # that count as independent in a shape
ORDINARY_DAY = 0.15, 0.5  # a quantile of days. A service may have a real fall on most of them
ORDINARY_GAP = 0.8  # the same for silences, whose sizes vary far more
TIMES_ORDINARY = 2.3, 2.6  # the limit, over the worst of an ordinary day
RECORD = 1.25  # times the highest count so far
RECORD_NOISE = 2.0  # deviations, that a new record must also be from its usual
PER_SERIES = 0.1  # by which limits rise with the logarithm of the series that are judged together

# What an incident is
PATIENCE = 3  # calm values before it resolves, or as many as it took to show
FLAPPING = 3 * HOUR  # within which one that opens again waits longer to resolve, up to a third of this
BACK = 0.4  # an error within which a signal is back, if half of the change has gone too
WORSE = 0.8  # an error beyond the worst so far, which may be another incident
ONSET = 3  # windows in which changes count as having begun together

# What a cause is
SUSPECT = 0.6  # of a breach, from which a signal may explain one
COMMON = 0.01  # the share of a field that a value needs
NOTABLE = 0.1  # the part of the stream, or of its change, that a cause must be
LEAST_APART = 0.25  # the logarithm of how much more than the other values it must have moved
TELLING = 0.02  # of the first cause's strength, that another must have
