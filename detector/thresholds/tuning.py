"""The threshold's tuning.

Slow state is renewed between update intervals. Times are in ticks of 80 ms, which is one interval
for the defaults at 1 kHz; `pace` gives the ticks in an interval for any other stream.
"""

import math
from functools import lru_cache

DB = math.log(10) / 10  # levels are natural logarithms of power

# The update interval.
INTERVAL_KEPT = 8  # kept looks
LEAST_KEPT_SPACING = 10  # pulses: a smaller decimation does not shorten the interval
TICK_S, TICK_PULSES = 0.08, 80  # the second serves where the PRF is not known
SLOWEST_PACE, FASTEST_PACE = 1 / 16, 4.0  # a decision needs several intervals, however long

# The spatial reference: the median slow level of a cell's neighbours.
FEWEST_CELLS = 5  # with fewer, a cell has no neighbours to be compared with
NARROWEST, WIDEST = 16, 48  # half the median's window, an eighth of the pulse: the longest echo
SLOW_MEMORY = 128  # ticks in a cell's slow level
FLUCTUATION_MEMORY = 128  # ticks
MEDIAN_EVERY = 16  # ticks, and no fewer intervals than that once the levels have settled
LEAST_FLUCTUATION = 1 * DB
CLIMB = 2 * DB  # from one window to the next, at which a level goes on rising beyond an end
WANDER = 16  # the sea's spectrum wanders by this part of the Doppler band

# Steps in the clutter, as when rain arrives.
STEP = 1.5  # fluctuations that most of a window must move by
STEP_SETTLING = 16  # intervals whose counts are discarded after a step
# Steps that keep coming are a habit of the sea, and must be learned. So each tick earns one
# credit, up to MOST_CREDIT, and only a step that can pay STEP_COST is censored.
STEP_COST, MOST_CREDIT = 256, 768

# Censoring: which cells hold a target.
LASTING = 32  # ticks: longer than a sea spike stays up, or a fade down
RAISED = 2.5  # deviations over the reference, beyond which an interval speaks for a target
STANDING_OUT = 3 * DB  # the least by which a settled slow level alone marks a target
STANDING_OUT_EARLY = 12 * DB  # the same before it has settled
CROWDED = 0.1  # share of a region's cells that are raised
DISCARD_REACH = 64  # cells around a new target whose waiting counts are discarded

# Regions, each with its own counts and factors.
NARROWEST_BAND = 32  # cells
MOST_BANDS, MOST_BIN_GROUPS, MOST_REGIONS = 32, 32, 256  # the last for one sector
N_SECTORS, MOST_REGIONS_A_SECTOR = 32, 16
BRIGHTER = 16.0  # times the level at an end of its band, for a sample to lie in the second layer
MINOR_LAYER = 0.1  # share of a region, under which a layer has no gate of its own

# The memory of the counts.
HOLD_OFF = LASTING + 8  # ticks that counts wait, so that a target's can still be discarded
ACQUISITION = 4 * HOLD_OFF  # ticks at the start in which the waiting counts are used too
MEMORY_SCANS = 4  # of a rotating antenna, under which land moves on
MOST_LENGTHENING = 8  # of the samples that the memory must hold, for groups of Doppler bins
CHECK_EVERY = 8  # intervals
SUMMED_EVERY = 16  # intervals between checks that the power still suits its unit

# The calibration.
ENOUGH = 5000  # samples to a calibration
CAUTION = 8.0  # on the textbook factor, fading until there are enough samples
SPATIAL_SHARE = 0.25  # of the Pfa, that the spatial threshold may spend
HELD_RATE = 1e-2  # most that clutter may fire in a cell that a target has just left
SURGE = 3.0  # times the Pfa in the newest counts, at which the factors are raised at once
LEAST_FACTOR = 1.1  # below it the input is a constant, as from an idle converter
GATED = 400  # samples of a region, and at least 3 Pfa of them, that are counted one by one

# Classes of regions with like tails, which share their counts.
TELLING = 100  # exceedances in a region, by which its tail is compared
RAREST_TELLING, COMMONEST_TELLING = 1e-3, 0.05  # rates
FURTHER = 8  # times rarer: a second comparison, where there are sectors
BY_CHANCE = 2.0  # how much lower than its neighbours' a region's factor may be by chance alone
ALIKE_DEVIATIONS, ALIKE_RATIO = 4.0, 1.4  # counts within either of each other are alike

# The tail of a histogram.
COUNTABLE = 80.0  # exceedances, which come in clumps; rarer rates are extrapolated
FEWEST_ECHOES = 30.0  # samples that make a mode of their own, apart from the clutter
WEAKEST_ECHOES = 16  # ratio; a mode lower down may be a step of a coarse converter
MOST_ECHOES = 0.03  # share of all the samples that can be censored as echoes
MOST_ECHOES_OF_CLASS = 0.2
MOST_COAST = 0.8  # the same on a rotating radar, where a coast is one long echo


def interval_looks(decimation: int, look_pulses: int) -> int:
    return INTERVAL_KEPT * -(-max(decimation, LEAST_KEPT_SPACING) // look_pulses)


@lru_cache(maxsize=256)
def pace(interval: int, look_pulses: int, prf_hz: float | None) -> float:
    """Without a PRF, a large decimation is taken for the sign of a high one."""
    if prf_hz:
        ticks = interval * look_pulses / prf_hz / TICK_S
    else:
        ticks = max(INTERVAL_KEPT * look_pulses / TICK_PULSES, 1.0)
    return min(max(round(ticks, 2), SLOWEST_PACE), FASTEST_PACE)
