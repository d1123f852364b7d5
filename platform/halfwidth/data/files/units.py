"""Percent or decimal. A wrong guess is a factor of 100.

A key that is set decides. Without one, the values' size must leave no doubt, or the user is told.
"""

import polars as pl

from halfwidth.config.reading import Unit
from halfwidth.data.files.numbers import from_percent
from halfwidth.data.files.source import Cells

CRSP_CODES = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0]
FRENCH_CODES = [-99.99, -999.0]
# The typical size of monthly returns: small stocks' reach 0.1, and a bond fund's in percent 0.2.
_SURELY_DECIMAL_RETURNS, _SURELY_PERCENT_RETURNS = 0.15, 0.5
_BROAD = 30


def typical_size(numbers: pl.Series) -> float:
    """The median absolute value of those that are not zero, which bad ticks do not move."""
    median = numbers.filter(numbers != 0).abs().median()
    return median if isinstance(median, float) else 0.0


def without(numbers: pl.Series, codes: list[float]) -> pl.Series:
    """Null in place of these codes for missing, also where Float32 has blurred them."""
    coded = numbers.round(4).is_in(codes).fill_null(False)
    return numbers.set(coded, None) if coded.any() else numbers


def in_decimals(numbers: pl.Series, signed: pl.Series, unit: Unit | None) -> pl.Series:
    """``signed`` marks the values that had a percent sign, and so are decimals already."""
    return numbers.zip_with(signed, from_percent(numbers)) if unit == "percent" else numbers


def unit_advice(reading_key: str, key: str) -> str:
    return f"Set {reading_key}.{key} to percent (1.5 is 1.5%) or decimal (0.015 is 1.5%)."


def refuse_mixed_signs(cells: Cells, signed: pl.Series, key: str) -> None:
    """Among values that mostly have a percent sign, one without may be either."""
    unsigned = ~signed & (cells.values != 0)
    if signed.sum() > unsigned.sum():
        advice = unit_advice(cells.reading_key, key)
        cells.refuse(unsigned, f"has no % sign, though most of the column has. {advice}")


def settle_returns(cells: Cells, signed: pl.Series, unit: Unit | None, is_crsp: bool) -> pl.Series:
    """Monthly returns as decimals. Without a configured unit they must look like decimals."""
    numbers = without(cells.values, CRSP_CODES) if is_crsp else cells.values
    telling = (~signed & (numbers != 0) & (numbers > -99) & ~numbers.is_in(CRSP_CODES)).fill_null(
        False
    )
    # Delisting returns are few and large.
    is_delisting = is_crsp and 2 * numbers.count() < len(numbers)
    if unit is None:
        refuse_mixed_signs(cells, signed, "return_unit")
        _check_decimals(cells, telling, is_crsp, is_delisting)
    elif not is_delisting:
        _doubt_the_key(cells, telling, unit)
    if unit == "percent" and not is_crsp:  # as decimals, such codes are refused as impossible
        uncoded = without(numbers, FRENCH_CODES)
        coded = uncoded.is_null() & numbers.is_not_null()
        cause = f"is a code for a missing value. {coded.sum():,} such returns count as missing."
        cells.warn(coded, "returns", cause)
        numbers = uncoded
    numbers = in_decimals(numbers, signed, unit)
    if not is_crsp:
        return numbers
    impossible = (numbers < -1).fill_null(False)
    cause = f"loses more than everything. {impossible.sum():,} such returns count as missing."
    cells.warn(impossible, "returns", cause)
    return numbers.set(impossible, None)


def _check_decimals(cells: Cells, telling: pl.Series, is_crsp: bool, is_delisting: bool) -> None:
    values = cells.values
    numbers = values.filter(telling)
    size, impossible = typical_size(numbers), int((numbers < -1.02).sum())
    advice = unit_advice(cells.reading_key, "return_unit")
    typical = telling & (values.abs() >= size)
    if impossible >= 3 and impossible > 0.05 * len(numbers):
        cells.refuse(
            telling & (values < -1.02),
            f"is one of {impossible:,} returns below -1, so they look like percent. {advice}",
        )
    if len(numbers) >= _BROAD and (numbers > 0).all() and 0.97 < size < 1.05:
        cause = "is typical, and none is negative, so these look like gross returns, 1 + r."
        cells.refuse(typical, f"{cause} Take 1 off. If they are not: {advice}")
    # A small example's returns can be large by chance.
    is_broad = len(numbers) >= _BROAD
    if len(numbers) >= 3 and size > (_SURELY_PERCENT_RETURNS if is_broad and not is_crsp else 1.0):
        cause = f"is typical (the median size is {size:.3g}), so these returns look like percent."
        cells.refuse(typical, f"{cause} {advice}")
    if not is_delisting and size > _SURELY_DECIMAL_RETURNS * (1 if is_broad else 2):
        cause = f"is typical. Read as decimals, the returns are {size:.0%} in size in a month."
        cells.warn(typical, "returns", f"{cause} {advice}")


def _doubt_the_key(cells: Cells, telling: pl.Series, unit: Unit) -> None:
    """The key stands, but one meant for another file must not pass unseen."""
    numbers = cells.values.filter(telling)
    size = typical_size(numbers)
    # Returns that are so small in percent, as a money-market fund's are, are seldom negative.
    is_risky = len(numbers) >= _BROAD and (numbers < 0).sum() > 0.3 * len(numbers)
    if is_risky and (size > _SURELY_PERCENT_RETURNS if unit == "decimal" else size < 0.1):
        cause = key_doubt(cells.reading_key, "return_unit", unit, size)
        cells.warn(telling & (cells.values.abs() >= size), "returns", f"is typical. {cause}")


def key_doubt(reading_key: str, key: str, unit: Unit, size: float) -> str:
    share = size / 100 if unit == "percent" else size
    return (
        f"The values are read as {reading_key}.{key}: {unit} says, which makes them typically "
        f"{share:.3%} in size. Check that key."
    )


def evident_unit(numbers: pl.Series) -> Unit | None:
    """For factors and broad portfolios, whose monthly returns are always about 1% to 5% in size."""
    size = typical_size(numbers)
    if size >= 0.4:
        return "percent"
    return "decimal" if size <= 0.1 else None
