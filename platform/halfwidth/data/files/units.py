"""Percent or decimal. A wrong guess is a factor of 100, so doubt stops the run."""

import polars as pl

from halfwidth.config.reading import Unit
from halfwidth.data.files.numbers import from_percent
from halfwidth.data.files.source import Cells
from halfwidth.findings import Finding

CRSP_CODES = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0]
FRENCH_CODES = [-99.99, -999.0]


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


def settle_returns(
    cells: Cells, signed: pl.Series, unit: Unit | None, is_crsp: bool
) -> tuple[pl.Series, list[Finding]]:
    """Monthly returns as decimals. Without a configured unit they must look like decimals."""
    numbers = without(cells.values, CRSP_CODES) if is_crsp else cells.values
    findings = []
    if unit is None:
        refuse_mixed_signs(cells, signed, "return_unit")
        findings = _check_decimals(cells, signed, is_crsp)
    numbers = in_decimals(numbers, signed, unit)
    return (numbers.set((numbers < -1).fill_null(False), None) if is_crsp else numbers), findings


def _check_decimals(cells: Cells, signed: pl.Series, is_crsp: bool) -> list[Finding]:
    values = cells.values
    telling = ~signed & (values != 0) & (values > -99) & ~values.is_in(CRSP_CODES)
    numbers = values.filter(telling)
    size, impossible = typical_size(numbers), int((numbers < -1.02).sum())
    advice = unit_advice(cells.reading_key, "return_unit")
    if impossible >= 3 and impossible > 0.05 * len(numbers):
        cells.refuse(
            telling & (values < -1.02),
            f"is one of {impossible:,} returns below -1, so they look like percent. {advice}",
        )
    # Delisting returns are few and large, and so are the returns of a small example.
    is_broad = len(numbers) >= 30 and not is_crsp
    if len(numbers) >= 3 and size > (0.5 if is_broad else 1.0):
        cells.refuse(
            telling & (values.abs() >= size),
            f"is typical (the median size is {size:.3g}), so these returns look like percent. "
            f"{advice}",
        )
    if is_broad and size > 0.25:
        message = (
            f"{cells.source.label}: column {cells.name!r} was read as decimals, which makes its "
            f"typical monthly return {size:.0%} in size. {advice}"
        )
        return [Finding("warning", "returns", message)]
    return []


def evident_unit(numbers: pl.Series) -> Unit | None:
    """For factors and broad portfolios, whose monthly returns are always about 1% to 5% in size."""
    size = typical_size(numbers)
    if size >= 0.4:
        return "percent"
    return "decimal" if size <= 0.1 else None
