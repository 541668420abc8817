"""Every number that shapes the contacts stage and is not a setting."""

# Sectors: the stage works through a scan in pieces, one piece behind the antenna.
SECTOR_DEG = 120.0
REVERSAL_DEG = 5.0  # the antenna has turned back once it has returned this far
LEAP_DEG = 20.0  # a step this large, or a pause this long, starts a new sweep
PAUSE_S = 2.0
SECTOR_PULSES = 16_384  # bounds the memory while an antenna stands still
OVERLAP_DEG = 15.0  # so that a contact moving against the antenna cannot slip between sectors
RIVAL_DEG = 30.0  # tracks this far into the next sector compete for plots
OWN_VELOCITY_S = 5.0  # memory of the own velocity
FASTEST_OWN_MPS = 200.0

# The map of fixed echoes.
MAP_SQUARES = 512
RINGS = 248  # squares from the radar to its furthest range, at most
BIN_DEG = 0.5
MAP_SCANS = 60  # memory
FIXED_SHARE = 0.5  # of the scans, on which a fixed echo shows
SEA_QUANTILE, LAND_OVER_SEA = 0.25, 16.0  # raw video: the sea's level on a ring, and 12 dB over it
SHORE_M, SHORE_SQUARES = 64.0, (2, 16)  # land reaches this far beyond its echo, within limits
SHADOW_SHIPS = 1.0  # and this many longest ships behind it
LEAST_LAND_SQUARES = 6
LAND_EVERY_SECTORS = 15  # and more often while the map is young
FIXED_SCANS = 8  # before a fixed echo is held against a moving track
AFLOAT_SHIPS = (0.25, 1.0)  # longest ships that a vessel has come, at sea and over the shore
SMEAR_WIDTHS = 2.5  # a strong echo is up to this many typical echoes wide

# Bearing errors that all echoes share, as from yaw and a lagging compass.
WANDER_LIMIT_DEG = 8.0
WANDER_START_DEG, WANDER_LEAST_DEG = 1.0, 0.1
WANDER_AFTER_SCANS = 4
WANDER_ECHOES, WANDER_LAND_RINGS = 3, 40  # a sector must hold this many fixed echoes, or rings
WANDER_S = 3.0  # correlation time
WANDER_PIECES = 3  # of a sector, each with its own estimate
WANDER_MEMORY = 200  # of its size, in pieces
MISFIT_SAMPLES = 6.0  # squared misfit that costs one unit of log likelihood
NEAR_RINGS = 0.12  # this share of the range, where the sea echoes, is left out

# Motion: still, steady and turning.
MODEL_PRIOR = (0.5, 0.35, 0.15)
SWITCH_PER_S = ((0.0, 0.001, 0.001), (0.002, 0.0, 0.008), (0.004, 0.05, 0.0))
ACCELERATION_M2_S3 = (0.0, 0.004, 0.5)
SWING_M2_S = 0.5  # of a still echo, as at a mooring
START_SPEED = (0.0, 0.2, 0.45)  # deviation of a new track's velocity, over the highest speed
GETTING_UNDER_WAY_MPS = 1.0
MOVING_ABOVE, STILL_BELOW = 0.97, 0.5  # probability of not being still

# Plot errors.
CENTRE_OF_LENGTH, CENTRE_OF_WIDTH = 0.1, 0.12  # deviation of an echo's centre over its extent
CENTRE_OF_CHANGE = 0.35  # and over the change of its extent from the usual
NOISE_SCALE = (0.1, 4.0)  # limits of the factor that each track learns on these
TRACK_MEMORY = 0.15  # weight of the latest plot in a track's size, noise and rate of detection
GATE = 16.0  # squared deviations
FREEDOM = 8.0  # of the t distribution of errors

# Evidence, as log likelihood ratios of a vessel against clutter.
BIRTHS_A_SCAN = 0.05  # vessels expected to appear
DROP_SCORE, CONFIRM_SCORE, MOST_SCORE = -2.0, 2.0, 12.0
GIVE_UP_LOSS = 4.0  # a track that is not confirmed ends this far under its best score
DETECTION_RATE = (0.5, 0.8, 0.92)  # least, first and most
CLUMPING = 1.0  # clutter is this much denser near clutter, for each plot a scan in its area
SIZE_SPREAD, SIZE_EVIDENCE = 0.6, 2.0  # of the log of a vessel's hits; most that it may count
MISSES_MOVING, MISSES_STILL, MISSES_HIDDEN = 6, 12, 24  # scans before a contact is lost
REPORTED_MISSES = 2
UNSEEN_S, UNSEEN_SCANS = 180.0, 40  # a track that the beam does not cross ends after both
MOST_TRACKS, MOST_PLOTS = 2000, 500  # the latter a sector

# Side lobes: of an echo larger by this in log hits, within this many of its widths and degrees.
LOBE_SIZE, LOBE_WIDTHS, LOBE_DEG = 1.0, 8.0, 90.0
LOBE_SHARE = 0.5  # a track with more of its plots in side lobes is not reported,
STEADY_PLOTS = 16  # unless it has had this many in a row: side lobes come and go

# Density of the plots that are not contacts, around the radar.
CLUTTER_RINGS, CLUTTER_WEDGES = 16, 24
CLUTTER_SCANS = 20
FIRST_CLUTTER, LEAST_CLUTTER = 0.3, 0.02  # plots a scan in one area
