"""P-values for the hypothesis that a series is independent normal noise about zero.

They equal SciPy's and statsmodels'. They are computed here because importing those takes longer than a diagnosis.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import chdtrc, ndtr, ndtri, stdtr

FEWEST = 8  # Shorter series are not tested.
_LAGS = 4


def bias(x: np.ndarray) -> float:
    """Student's t test of a zero mean."""
    return float(2 * stdtr(len(x) - 1, -abs(x.mean()) * math.sqrt(len(x)) / x.std(ddof=1)))


def autocorrelation(x: np.ndarray, lags: np.ndarray) -> np.ndarray:
    centred = x - x.mean()
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def ljung_box(x: np.ndarray) -> float:
    """Autocorrelation at the first four lags, or fewer in a series under 20. Gaps are closed up."""
    n, lags = len(x), np.arange(1, min(_LAGS, len(x) // 5) + 1)
    return float(chdtrc(len(lags), n * (n + 2) * np.sum(autocorrelation(x, lags) ** 2 / (n - lags))))


def shapiro_wilk(x: np.ndarray) -> float:
    """Normality, by Royston's (1992) approximations to the weights and to the distribution of W."""
    n = len(x)
    scores = ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    ends = scores[-2:] / np.linalg.norm(scores) + [
        polyval(n**-0.5, [0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633]),
        polyval(n**-0.5, [0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056]),
    ]
    inner = scores[2:-2] * math.sqrt(1 - 2 * ends @ ends) / np.linalg.norm(scores[2:-2])
    weights = np.concatenate([-ends[::-1], inner, ends])
    gap = math.log(max(1 - (weights @ np.sort(x)) ** 2 / (n * x.var()), 1e-300))
    if n < 12:
        gap = -math.log(0.459 * n - 2.273 - gap)
        mean = polyval(n, [0.544, -0.39978, 0.025054, -0.0006714])
        log_sd = polyval(n, [1.3822, -0.77857, 0.062767, -0.0020322])
    else:
        mean = polyval(math.log(n), [-1.5861, -0.31082, -0.083751, 0.0038915])
        log_sd = polyval(math.log(n), [-0.4803, -0.082676, 0.0030302])
    return float(ndtr((mean - gap) / math.exp(log_sd)))


def runs(x: np.ndarray) -> float:
    """The exact chance of so few runs of one sign (Wald and Wolfowitz)."""
    above = int(np.sum(x > 0))
    below, seen = len(x) - above, 1 + int(np.sum(np.diff(x > 0)))
    if not (above and below):
        return 2.0 ** (1 - len(x))  # One sign throughout: the chance of that, since no order could be worse.

    def ways(first: int, second: int) -> int:
        return math.comb(above - 1, first - 1) * math.comb(below - 1, second - 1)

    orders = sum(ways(k // 2, k - k // 2) + ways(k - k // 2, k // 2) for k in range(2, seen + 1))
    return orders / math.comb(len(x), above)


def trend(time: np.ndarray, x: np.ndarray, sd: np.ndarray) -> tuple[float, float]:
    """The slope of a weighted regression on time, and its p-value."""
    weights = sd**-2.0
    time, x = (values - np.average(values, weights=weights) for values in (time, x))
    leverage = weights @ time**2
    slope = weights @ (time * x) / leverage
    error = math.sqrt(weights @ (x - slope * time) ** 2 / (len(x) - 2) / leverage)
    return float(slope), float(2 * stdtr(len(x) - 2, -abs(slope) / max(error, 1e-12)))
