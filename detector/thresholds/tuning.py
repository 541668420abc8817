"""The threshold's tuning. Times are in update intervals: 80 ms for the defaults at 1 kHz."""

import math

DB = math.log(10) / 10  # levels are natural logarithms of power

# The update interval, between which all slow state stands still.
INTERVAL_KEPT = 8  # kept looks
LEAST_KEPT_SPACING = 10  # pulses: a smaller decimation does not shorten the interval

# The spatial reference: the median slow level of a cell's neighbours.
FEWEST_CELLS = 5  # with fewer, a cell has no neighbours to be compared with
HALF_WINDOW = 16  # cells: the median ignores an echo that fills no more than this
SLOW_MEMORY = 128  # intervals in a cell's slow level
MEDIAN_EVERY = 16  # intervals
SAMPLED_CELLS = 64  # enough for a statistic of the whole profile
LEAST_FLUCTUATION = 1 * DB

# Steps in the clutter, as when rain arrives.
STEP = 1.5  # fluctuations that most of a window must move by
WIDE = 128  # cells, over which waves average out and a smaller step shows
STEP_SETTLING = 16  # intervals whose counts are discarded after a step
# Steps that keep coming are a habit of the sea, and must be learned. So each interval earns one
# credit, up to MOST_CREDIT, and only a step that can pay STEP_COST is censored.
STEP_COST, MOST_CREDIT = 256, 768

# Censoring: which cells hold a target.
LASTING = 32  # intervals: longer than a sea spike stays up, or a fade down
RAISED = 2.5  # deviations over the reference, beyond which an interval speaks for a target
STANDING_OUT = 3 * DB  # the least by which a slow level alone marks a target

# The calibration.
HOLD_OFF = LASTING + 8  # intervals that counts wait, so that a target's can still be discarded
ACQUISITION = 4 * HOLD_OFF  # intervals at the start in which the waiting counts are used too
ENOUGH = 5000  # samples to a calibration
CAUTION = 8.0  # on the textbook factor, fading until there are enough samples
SPATIAL_SHARE = 0.25  # of the Pfa, that the spatial threshold may spend
HELD_RATE = 1e-2  # most that clutter may fire in a cell that a target has just left
SURGE = 3.0  # times the Pfa in the newest counts, at which the factors are raised at once
LEAST_FACTOR = 1.1  # below it the input is a constant, as from an idle converter

# The tail of a histogram.
COUNTABLE = 80.0  # exceedances, which come in clumps; rarer rates are extrapolated
FEWEST_ECHOES = 30.0  # samples that make a mode of their own, apart from the clutter
WEAKEST_ECHOES = 16  # ratio; a mode lower down may be a step of a coarse converter
MOST_ECHOES = 0.03  # share of the samples that can be censored as echoes


def interval_looks(decimation: int, look_pulses: int) -> int:
    return INTERVAL_KEPT * -(-max(decimation, LEAST_KEPT_SPACING) // look_pulses)
