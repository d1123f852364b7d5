"""How often each test rejects a true null at the 5% level.

``PYTHONPATH=tests python -m support.sizes`` prints the table in docs/evaluation.md.
"""

import numpy as np
from scipy.signal import lfilter

from halfwidth.evaluate.deflated import deflated_sharpe, luck_hurdle
from halfwidth.evaluate.regression import fit_intercept
from halfwidth.evaluate.sharpe_bootstrap import bootstrap_sharpe

SHARPE = 0.5
_MEAN = SHARPE / np.sqrt(12)
_BURN_IN = 50
_REPLICATES = 199
_TRIALS = 9


def _normal(generator, shape, correlation):
    """Shaped (sample, series, month), with mean 0 and variance 1, as is every world."""
    common = generator.standard_normal((shape[0], 1, shape[2]))
    own = generator.standard_normal(shape)
    return np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own


def _fat_tails(generator, shape, correlation):
    """Student's t with 5 degrees of freedom."""
    scale = np.sqrt(3 / generator.chisquare(5, (shape[0], 1, shape[2])))
    return _normal(generator, shape, correlation) * scale


def _clustered(generator, shape, correlation):
    """GARCH(1,1) with coefficients 0.15 and 0.80."""
    shocks, variance = _normal(generator, shape, correlation), 1.0
    for month in range(shape[2]):
        shocks[..., month] *= np.sqrt(variance)
        variance = 0.05 + 0.15 * shocks[..., month] ** 2 + 0.80 * variance
    return shocks


def _autocorrelated(generator, shape, correlation):
    """AR(1) with coefficient 0.2."""
    return lfilter([np.sqrt(1 - 0.2**2)], [1, -0.2], _normal(generator, shape, correlation))


def _crashes(generator, shape, correlation):
    """A reflected lognormal, with a skewness of −1.75."""
    growth = np.exp(0.5**2)
    lognormal = np.exp(0.5 * _normal(generator, shape, correlation))
    return (np.sqrt(growth) - lognormal) / np.sqrt(growth * (growth - 1))


WORLDS = {
    "Normal": _normal,
    "Fat tails": _fat_tails,
    "Volatility clusters": _clustered,
    "Autocorrelated": _autocorrelated,
    "Crashes": _crashes,
}


def _draw(world, generator, samples, series, months, correlation=0.5):
    shape = (samples, series, _BURN_IN + months)
    return WORLDS[world](generator, shape, correlation)[..., _BURN_IN:]


def interval_misses(world, months, samples, generator):
    misses = 0
    for (noise,) in _draw(world, generator, samples, 1, months):
        inference = bootstrap_sharpe(_MEAN + noise, generator=generator, replicates=_REPLICATES)
        lower, upper = inference.interval(0.95)
        misses += not lower <= SHARPE <= upper
    return misses / samples


def difference_rejections(world, months, samples, generator, lead=0.0):
    """The first series has three times the volatility, and a Sharpe ratio higher by ``lead``."""
    rejections = 0
    for first, second in _MEAN + _draw(world, generator, samples, 2, months):
        first = 3 * (first + lead / np.sqrt(12))
        inference = bootstrap_sharpe(first, second, generator=generator, replicates=_REPLICATES)
        rejections += inference.p_value <= 0.05
    return rejections / samples


def deflated_rejections(world, months, samples, generator, correlation=0.5, trials=_TRIALS):
    """The best of some strategies, none of which has any skill."""
    rejections = 0
    for returns in _draw(world, generator, samples, trials, months, correlation):
        ratios = returns.mean(axis=1) / returns.std(axis=1, ddof=1)
        hurdle = luck_hurdle(ratios, trials, months)
        rejections += deflated_sharpe(returns[ratios.argmax()], hurdle) >= 0.95
    return rejections / samples


def alpha_rejections(world, months, samples, generator):
    rejections = 0
    for draws in _draw(world, generator, samples, 4, months, correlation=0.0):
        factors = _MEAN + draws[1:].T
        fit = fit_intercept(factors @ [1.0, 0.3, -0.2] + draws[0], factors, np.arange(months))
        rejections += fit.p_value <= 0.05
    return rejections / samples


def main(samples=2000, lengths=(24, 60, 240, 480)):
    tests = (interval_misses, difference_rejections, deflated_rejections, alpha_rejections)
    generator = np.random.default_rng(2025)
    print("Percent rejected at", " / ".join(map(str, lengths)), "months:")
    print("| Returns |", " | ".join(test.__name__ for test in tests), "|")
    for world in WORLDS:
        cells = (
            " / ".join(f"{100 * test(world, n, samples, generator):.1f}" for n in lengths)
            for test in tests
        )
        print(f"| {world} |", " | ".join(cells), "|")
    for lead in (0.25, 0.5):
        power = difference_rejections("Normal", 240, samples, generator, lead)
        print(f"A lead of {lead} is found in {power:.0%} of 240-month samples.")
    for trials, correlation in ((1, 0.0), (2, 0.0), (_TRIALS, 0.0), (_TRIALS, 0.9)):
        size = deflated_rejections("Normal", 240, samples, generator, correlation, trials)
        print(f"Deflated, {trials} trials with correlation {correlation}: {size:.1%}")


if __name__ == "__main__":
    main()
