"""Every constant of the closed loop and its searches that can move a quota."""

# The precautionary rule. Triggers are shares of BMSY; the lowest is ICES's MSY Btrigger for production models.
LEAST_TRIGGER, MOST_TRIGGER = 0.5, 1.0
CEILING_STATUS = 1.1  # In BMSY, for the first quota: about where a stock settles under the usual buffer.
LEAST_FRACTION = 0.05  # Of FMSY. A fishery that cannot bear this much is closed.
USUAL_MAX_CHANGE = 0.2  # The middle of the 15% to 25% that management plans use.
STEADY_SHARE = 0.95  # Of that cap: the most that the catch should change in an average year, on the tuning paths.

# The ICES advice rule for production models: shares of BMSY, and a percentile of the projected catch.
ICES_TRIGGER, ICES_CUTOFF, ICES_PERCENTILE = 0.5, 0.3, 35

# The tests of robustness: the share of production that fails, and the yearly rise in catchability.
PRODUCTIVITY_LOSS, CREEP = 0.25, 0.01

# Risk.
RISK_WIDTH = 0.2  # For a search, being under the limit goes from 1 to 0 within this share either side of it.
RISK_SLACK = 0.002  # What the economic optimum may add to the mean risk of a closed fishery that breaks the limit.

# The operating model.
LEAST_SAMPLE = 200  # Fewer draws are the whole of what may be true. More are a sample, and are split in two.
SURVEY_LAPSE = 5  # Years of silence after which a yearly survey counts as ended.
MOST_PERSISTENCE = 0.98  # Of a covariate, from one year to the next.
MOST_FAILED = 0.2  # The share of paths on which a healthy stock's profit may fail to be a number.
UTILITY_SHIFT = 0.05  # As a share of a good year's profit. It keeps the utility of a closed fishery finite.

# The manager.
LEAST_SHARE = 0.02  # Of an estimate that survives a step, so that a large catch cannot put it beyond correction.
MOST_GROWTH = 10.0  # A step's growth counts as no more than this factor, up or down, in the variance of growth.
MOST_TAKEN = 0.9  # The learning manager takes a catch to have removed at most this share of what was there.
MOST_SLOPE = 2.0  # Of a logged state by anything logged, in its filter. Near collapse the true slopes have no bound.
MOST_SURPRISE = 4.0  # A survey counts as at most this many standard deviations from its prediction.
LEAST_SURVEY_SD = 0.02  # The learning manager trusts no survey more, since its filter is itself approximate.
WIDE_POSTERIOR = 0.3  # The log sd of the catch at FMSY above which it runs a pair of filters.
SPLIT = 0.8  # How many such sds each of the pair starts from the median.
MOST_LOG_ODDS = 4.0  # Between the two. Their likelihoods are approximate, so neither is ever ruled out.
MOST_STATES, MOST_PARAMETERS = 4, 9  # Beyond these, the learning manager's filter is reduced.

# The search for the economic optimum.
CLIMBING_PATHS = 1024  # Of the tuning paths, those that it climbs on if the manager learns.

# The default grid of the economic optimum.
GRID_NODES = (0, 0.05, 0.12, 0.22, 0.35, 0.55, 1.0)  # Above the closure, in shares of the unfished biomass.
LEAST_FIRST_SLOPE = 0.1  # Times FMSY. A flat first segment would hide the closure from the search, and the reader.
BEND_PRICE = 0.3  # In standard errors of the value, for each squared change of slope.
EXPLORERS, EXPLORERS_WEIGHT = 256, 0.03  # Paths that start from stocks of every size, and their weight in all.
