"""The unit of a table of factors, and the unit and period of its risk-free rate."""

from dataclasses import dataclass

import polars as pl

from halfwidth.config.reading import Unit
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level
from halfwidth.core.months import month_index
from halfwidth.data.files import units
from halfwidth.data.files.table import ROW, Table, signs_of

_USUAL_SIZES = (0.0007, 0.25)  # of a factor's monthly returns
_LARGEST_FACTOR_RETURN = 0.7  # momentum's worst month lost 53%
_ANNUAL_RATE = 0.02  # a typical monthly rate above this is annual, or in percent
# US bills paid at most 1.35% in a month, in 1981, and under 0.6% since 1991.
_HIGHEST_RATE, _HIGHEST_RATE_SINCE_1991, _LOWEST_RATE = 0.014, 0.007, -0.002
# When bills paid next to nothing, a rate in percent looks like another decade's in decimals.
_NEAR_ZERO = (
    (month_index(2009, 1), month_index(2016, 12)),
    (month_index(2020, 4), month_index(2022, 3)),
)


@dataclass(frozen=True)
class FactorTable:
    """A monthly table as it was read. ``columns`` gives each factor's column in ``frame``."""

    table: Table
    frame: pl.DataFrame
    month: pl.Series
    columns: dict[str, str]

    def values(self, name: str) -> pl.Series:
        return units.without(self.frame[self.columns[name]], units.FRENCH_CODES)

    def signed(self, name: str) -> pl.Series:
        return self.frame[signs_of(self.columns[name])]

    def unsigned(self, rates: bool) -> pl.Series:
        """The rates', or else the factors', numbers that have no % sign."""
        names = [name for name in self.columns if _is_rate(name) == rates]
        parts = [self.values(name).filter(~self.signed(name)) for name in names]
        return pl.concat([pl.Series(dtype=pl.Float64), *parts]).drop_nulls()

    @property
    def evident_unit(self) -> Unit | None:
        factors = self.unsigned(rates=False)
        return units.evident_unit(factors) if len(factors) else None

    def remark(self, level: Level, message: str) -> None:
        self.table.source.remark(Finding(level, "factors", f"{self.table.label}: {message}"))


def in_decimals(part: FactorTable, another_needs_key: bool) -> dict[str, pl.Series]:
    """Monthly decimals. ``another_needs_key``: the size of another file's values tells no unit."""
    unit, values = _factor_unit(part, another_needs_key), {}
    for name in part.columns:
        if _is_rate(name):
            values[name] = _monthly_rate(part, name, unit)
        else:
            values[name] = units.in_decimals(part.values(name), part.signed(name), unit)
    _check_factors(part, {name: each for name, each in values.items() if not _is_rate(name)})
    return values


def _is_rate(name: str) -> bool:
    return name.startswith("rf")


def _factor_unit(part: FactorTable, another_needs_key: bool) -> Unit | None:
    table, evident, numbers = part.table, part.evident_unit, part.unsigned(rates=False)
    given, key = table.reading.factor_unit, table.reading_key
    if given and evident not in (None, given) and another_needs_key:
        part.remark(
            "warning",
            f"read as {evident}, which its values plainly are: {key}.factor_unit is taken to be "
            f"for another of the files. If that is a rate's, set {key}.rate_unit in its place.",
        )
        return evident
    if len(numbers) and not (given or evident):
        raise InputError(
            f"{table.label}: the values, typically {units.typical_size(numbers):.3g} in size, may "
            f"be percent or decimals. {units.unit_advice(key, 'factor_unit')}"
        )
    return given or evident


def _check_factors(part: FactorTable, values: dict[str, pl.Series]) -> None:
    """One column in another unit than the rest would pass the test on the whole table."""
    table, (least, most) = part.table, _USUAL_SIZES
    sizes = {n: units.typical_size(each) for n, each in values.items() if each.count() >= 24}
    sizes = {name: size for name, size in sizes.items() if size}
    for name, size in sizes.items():
        if least <= size <= most:
            continue
        fact = f"{name.removesuffix('5')} comes to {size:.3%} in a typical month."
        if table.reading.factor_unit and max(sizes.values()) < 30 * min(sizes.values()):
            part.remark("warning", f"{fact} Check {table.reading_key}.factor_unit.")
            return
        raise InputError(
            f"{table.label}: {fact} Give every column by the month, not the year, and all in the "
            f"one unit that {table.reading_key}.factor_unit names: percent or decimal."
        )
    for name, each in values.items():
        table.cells(part.values(name), part.frame[ROW], part.columns[name]).warn(
            each.abs() > _LARGEST_FACTOR_RETURN,
            "factors",
            "is beyond any month of a factor. If it stands for a missing value, empty the cell.",
        )


def _monthly_rate(part: FactorTable, name: str, factor_unit: Unit | None) -> pl.Series:
    reading, key = part.table.reading, part.table.reading_key
    unit, size = reading.rate_unit or factor_unit, units.typical_size(part.unsigned(rates=True))
    if unit is None and reading.rate_period == "year" and size >= 0.5:
        unit = "percent"
    # A rate of 0.01 may be 1% a month or, as in the 2010s, 0.01%.
    if unit is None and size >= 0.01:
        annual = f" For an annual rate, also set {key}.rate_period: year."
        raise InputError(
            f"{part.table.label}: the values, typically {size:.3g} in size, may be percent or "
            f"decimals. {units.unit_advice(key, 'rate_unit')} It overrides factor_unit for the "
            f"rate alone.{'' if reading.rate_period else annual}"
        )
    rate = units.in_decimals(part.values(name), part.signed(name), unit)
    if reading.rate_period == "year":
        rate = rate / 12
    _check_period(part, name, rate)
    if not (reading.rate_unit or reading.factor_unit) and size:
        _check_guess(part, rate, is_percent=unit == "percent")
    return rate


def _check_period(part: FactorTable, name: str, rate: pl.Series) -> None:
    table, size = part.table, units.typical_size(rate)
    reading, key = table.reading, table.reading_key
    advice = (
        f"Set {key}.rate_period to year if it is an annual rate, or to month if not. "
        f"{key}.rate_unit, or else factor_unit, says percent or decimal."
    )
    # Rates that high exist, so keys that are set are believed.
    is_vouched = reading.rate_period or reading.rate_unit or reading.factor_unit
    if (size > _ANNUAL_RATE and not is_vouched) or (size > 0.1 and not reading.rate_period):
        raise InputError(
            f"{table.label}: the risk-free rate comes to {size:.3%} in a typical month, so it "
            f"looks annual, or in another unit. {advice}"
        )
    is_recent = (part.month >= month_index(1991, 1)).cast(pl.Float64)
    high = rate > _HIGHEST_RATE + is_recent * (_HIGHEST_RATE_SINCE_1991 - _HIGHEST_RATE)
    cells = table.cells(part.values(name), part.frame[ROW], part.columns[name])
    if reading.rate_period is None:
        top = rate.filter(high).mean()
        cause = (
            f"is one of {high.sum():,} values that, read as monthly rates, come to "
            f"{12 * top if isinstance(top, float) else 0:.0%} a year. The rate looks annual."
        )
        cells.warn(high, "factors", f"{cause} {advice}")
    else:
        cells.warn(rate > 0.1, "factors", f"is over 10% in a month. Check {key}.rate_unit.")
    cause = "is below any risk-free rate. If it stands for a missing value, empty the cell."
    cells.warn(rate < _LOWEST_RATE, "factors", cause)


def _check_guess(part: FactorTable, rate: pl.Series, is_percent: bool) -> None:
    """The rate's unit was guessed, from its own size or from the factors beside it."""
    near_zero = part.month.is_between(*_NEAR_ZERO[0]) | part.month.is_between(*_NEAR_ZERO[1])
    key, others = part.table.reading_key, rate.filter(~near_zero)
    if is_percent and others.count() >= 12 and 0 < 100 * units.typical_size(others) < 0.008:
        fact = "read as percent, like the factors, the risk-free rate is next to nothing"
        part.remark("warning", f"{fact}. {units.unit_advice(key, 'rate_unit')}")
    size = units.typical_size(rate.filter(near_zero))
    if not is_percent and part.evident_unit is None and size > 0.003:
        fact = f"read as decimals, the risk-free rate is {12 * size:.1%} a year when US bills paid"
        part.remark("warning", f"{fact} next to nothing. {units.unit_advice(key, 'factor_unit')}")
