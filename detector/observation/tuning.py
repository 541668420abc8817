"""Every tuning value of the observation mode. docs/small-targets.md gives the reasons."""

import math

DECIBELS = 10 / math.log(10)  # in a natural logarithm of power

# Spectra. A frame is three hops long and is padded to four, so there are 4 * hop bins.
HOP_S = 0.064  # at X band: a floating target's echo stays in one bin for about three of these
HOP_WAVELENGTH_M = 0.032  # that time goes as the root of the wavelength
USUAL_OBSERVATION, USUAL_HOP = 1024, 64  # pulses, where the PRF is not known
HOP_RANGE = 4, 1024  # pulses
SHAPE_FRAMES = 2048  # frames, of all a strip's cells, in the sea's mean spectrum
FIXED_OBSERVATIONS = 4  # over which a cell's mean must hold to be a fixed echo

# The line.
REFERENCE_LOOKS = 3  # independent samples in the six reference bins
JUMP = 1e-3  # chance, in each frame, that the line goes on at any other Doppler
KNOWN_CONTRAST = 2.0  # in a strip's mean spectrum; one target among its cells gives less
MOST_CONTRAST = 1e4  # of a bin over its reference; keeps the likelihoods within float32
# Any sea gives it nearly the score of noise. One or two cells, which have no neighbours to go by,
# fall back on that at the start, and when their median score shows that they hold a line.
USUAL_LINE, MOST_USUAL_LINE = 0.55, 0.7
LINE_MARGIN = 0.05, 0.24  # a + b * -log(pfa) / sqrt(frames) lies over every sea measured

# Energy.
PIECES, LEAST_PIECE = 16, 16  # an observation's power is summed in pieces; pulses in one
LEAST_SHARE = 0.25  # of an observation's pulses, for a cell to be tested

# The tests. The crossing test borrows the steady one's threshold, which clutter along a path then
# almost never reaches. The others have tails of their own, and these shares of the Pfa.
CROSSING, STEADY, BRIEF, LINE = range(4)
FITTED = slice(STEADY, None)
SHARES_IQ, SHARES_POWER = (0.13, 0.07, 0.8), (0.88, 0.12)
PASSING_PART = 0.7  # of that threshold, in dB, for an echo that plainly went from cell to cell
LEAST_CROSSING_SPREADS = 4.0
LEAST_CROSSING_DB = 3.0  # under this, a path may borrow a weak target in the next cell
STEADY_IN_LINE, MOST_STEADY = 0.3, 2.5  # weight of the steady score in the line test, and its cap

# Background: each score's level and spread.
WINDOW_RANGE = 32, 256  # observations
WINDOW_SCORES = 256  # at least, of all cells together
LEVEL_STRIDES = 1, 2, 4  # ignores targets up to 4 cells long
WIDE_STRIDES = 1, 3, 9
ROUGH_BY_CHANCE = 8.0  # spreads over the root of the window's length
ROUGH_REACH = 16.0  # times the neighbours' roughness, up to which a cell has a level of its own
LEAST_SHIFT = 1.0  # spreads: a smaller change in all neighbours at once is chance

# Tail.
ZONE_CELLS = 32
TAIL_EXCEEDANCES = 50  # false alarms' worth of scores that a zone tries to remember
ZONE_SCORES = 4096, 16384  # least and most that a zone remembers
SHARED_SCORES = 2**18  # or its part of these, if that is more
TAIL_RANK_POWER = 0.36  # of n scores, the highest n ** this are the tail
# The tail's shape is 0 for the logarithm of gamma power, 0.5 if Gaussian and 1 if exponential.
USUAL_SHAPES, SHAPE_DEVIATION = (0.4, 0.4, 0.8), 0.35  # the prior, for each fitted test
SHAPE_BETWEEN_ZONES = 0.15  # how far a zone's shape is expected to lie from the others'
FIRST_OBSERVATIONS, FIRST_SCORES, WARM_SCORES = 4, 8, 32
RATE_ALARMS = 3, 30  # expected, for the status to give a measured rate; and in its memory

# Targets, which are not learned from.
FAR_OUT = 100  # times rarer than both the Pfa and anything that the memory should hold
STAY_RANGE, STAY_DEVIATIONS = (16, 256), 4.0  # observations, and spreads of their sum
HIGH = 5.0  # spreads; only such scores can be a trail or a return
TRAIL_OBSERVATIONS, TRAIL_CELLS = 4, 8
CROSSING_OVER_SEA_DB = 15.0  # of the cells around; no sea measured comes to that
CROSSING_OVER_STEADY_DB = 6.0  # then the echo was in the cell for only a part of the time
