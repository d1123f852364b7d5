"""Numbers as people write them: either decimal mark, groups of thousands, signs and percents."""

from collections.abc import Iterable

import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.data.files.source import Cells

MISSING_WORDS = [
    "", ".", "-", "--", "–", "—", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "null", "NULL", "None",
    "<NA>", "#N/A", "#N/A N/A", "#NA", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!", "#NAME?",
]  # fmt: skip
_MISSING = sorted({word.lower() for word in MISSING_WORDS})
_SPECIAL_MISSING = r"^\.[a-z_]$|^#n/a "  # Stata's and SAS's .a to .z, and Bloomberg's excuses
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_TRUTH = {"true": "1", "false": "0"}


def _pattern(mark: DecimalMark) -> str:
    group = "," if mark == "." else r"\."
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    digits = rf"(?:(?:[0-9]+|{grouped}|{lakhs})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return rf"^[-+]?(?:{digits}(?:e[-+]?[0-9]+)?|inf|infinity)$"


def _bare(text: pl.Series) -> pl.Series:
    """Lower case with a leading minus, without currency or percent signs; null where missing."""
    cell = pl.first().str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    missing = pl.first().is_in(_MISSING) | pl.first().str.contains(_SPECIAL_MISSING)
    bare = (
        pl.first()
        .str.replace_many(["−", "–", "’"], ["-", "-", "'"])
        .str.replace(r"^\((.+)\)( ?%)?$", "-${1}${2}")
        .str.replace(r"^([-+]?)[$€£¥] ?(.)", "${1}${2}")
        .str.replace(r"(.) ?[%$€£¥]$", "${1}")
        .str.strip_chars_end()
        .str.replace(r"^([0-9.,][0-9.,' ]*)-$", "-${1}")
        .replace(_TRUTH)
    )
    return text.to_frame().select(cell).select(pl.when(~missing).then(bare)).to_series()


def find_decimal_mark(columns: Iterable[pl.Series], point_is_usual: bool) -> DecimalMark | None:
    """The mark that more values need. ``1,5`` and ``1.234,5`` need a comma; ``1,234`` may not."""
    texts = [column.rename("") for column in columns if column.dtype == pl.String]
    if not texts:
        return None
    text = pl.concat(texts).drop_nulls()
    if not text.str.contains(",", literal=True).any():
        # The common case, in which a value or two settle it.
        plain = text.filter(
            text.str.contains(r"^ *-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))$")
        )
        if len(plain):
            return "."
    bare = _bare(text.filter(text.str.contains("[.,．，]")))
    point, comma = bare.str.contains(_pattern(".")), bare.str.contains(_pattern(","))
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    if points or commas:
        return "." if points >= commas else ","
    return "." if point_is_usual and (point & bare.str.contains(r"\.")).any() else None


def share_of_numbers(values: pl.Series) -> float | None:
    """Among the values that are not missing, under either mark. None if all are missing."""
    if values.dtype.is_numeric() or values.dtype == pl.Boolean:
        return 1.0 if values.cast(pl.Float64).fill_nan(None).count() else None
    if values.dtype != pl.String:
        return 0.0 if values.count() else None
    bare = _bare(values.drop_nulls().unique(maintain_order=True).head(2000)).drop_nulls()
    numbers = bare.str.contains(f"{_pattern('.')}|{_pattern(',')}")
    return int(numbers.sum()) / len(bare) if len(bare) else None


def is_number(text: pl.Series) -> pl.Series:
    """Under either mark; null for a word that means a missing value."""
    found = text.str.contains(r"^-?[0-9]+(?:[.,][0-9]+)?$")  # the bulk, at little cost
    if len(odd := (~found).arg_true()):
        rest = _bare(text.gather(odd)).str.contains(f"{_pattern('.')}|{_pattern(',')}")
        found = found.cast(pl.Int8).scatter(odd, rest.cast(pl.Int8)).cast(pl.Boolean)
    return found


def has_percent_sign(values: pl.Series) -> pl.Series:
    if values.dtype != pl.String:
        return pl.repeat(False, len(values), eager=True)
    return values.str.contains("[%％]").fill_null(False)


def parse_numbers(
    cells: Cells, mark: DecimalMark | None, letters_missing: bool = False
) -> pl.Series:
    """Float64, null where missing; ``1.2%`` is 0.012. Without a mark, ``1.234`` is refused."""
    values = cells.values
    if values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Float64).fill_nan(None)
    if values.dtype != pl.String:
        cells.refuse(values.is_not_null(), "is not a number. Name a column of numbers.")
        return pl.repeat(None, len(values), dtype=pl.Float64, eager=True)
    if mark != ".":
        return _parse_text(cells, mark, letters_missing)
    numbers = values.cast(pl.Float64, strict=False)
    odd = (numbers.is_null() & (values != "")).arg_true()
    if len(odd):
        rest = Cells(values[odd], cells.rows[odd], cells.name, cells.source, cells.reading_key)
        numbers.scatter(odd, _parse_text(rest, mark, letters_missing))
    return numbers.fill_nan(None)


def _parse_text(cells: Cells, mark: DecimalMark | None, letters_missing: bool) -> pl.Series:
    bare = _bare(cells.values)
    if letters_missing:
        bare = bare.set(bare.str.contains("^[a-z]$").fill_null(False), None)
    if mark is None:
        cells.refuse(
            bare.str.contains(_AMBIGUOUS),
            "may have a decimal mark or a thousands separator, and no other value shows which. "
            f'Set {cells.reading_key}.decimal to "." or ",".',
        )
    faulty = ~bare.str.contains(_pattern(mark or "."))
    if faulty.any():
        cells.refuse(
            faulty & bare.str.contains(_pattern("." if mark == "," else ",")),
            f"does not fit the decimal mark {mark or '.'!r} of the file's other numbers. "
            "Write them all one way.",
        )
        cells.refuse(
            faulty, "is not a number. Correct it, or leave the cell empty if it is missing."
        )
    digits = bare.str.replace_all("[. ']" if mark == "," else "[, ']", "").str.replace(",", ".")
    numbers = digits.cast(pl.Float64)
    percent = has_percent_sign(cells.values)
    return from_percent(numbers).zip_with(percent, numbers) if percent.any() else numbers


def parse_action(cells: Cells, mark: DecimalMark | None) -> pl.Series:
    """A split, which may be written 2:1, 2/1 or 2-for-1; or a dividend, with its currency."""
    if cells.values.dtype != pl.String:
        return cells.values.cast(pl.Float64, strict=False).fill_nan(None)
    text = cells.values.str.to_lowercase().str.replace(r"[ -]?(?::|for)[ -]?", "/")
    text = text.str.replace_all(r"^(?:[a-z]{3} |[$€£¥]) ?| ?(?:[a-z]{3}|[$€£¥])$", "")
    has_comma = mark == "," and text.str.contains(",").any()
    text = text.str.replace_all("[.]" if has_comma else ",", "").str.replace_all(",", ".")
    parts = text.str.strip_chars().str.split_exact("/", 1).struct.unnest()
    top, bottom = (part.cast(pl.Float64, strict=False) for part in parts)
    values = top / bottom.fill_null(1.0)
    is_read = values.is_finite().fill_null(False)
    unread = ~is_read & ~cells.values.str.strip_chars().is_in(MISSING_WORDS).fill_null(True)
    cells.warn(unread, "returns", f"is one of {unread.sum():,} actions that cannot be read.")
    return values.set(~is_read, None)


def from_percent(numbers: pl.Series) -> pl.Series:
    """Moves the point in the decimal text, so that 1.1% is the very float that 0.011 is."""
    moved = (numbers.cast(pl.String) + "e-2").cast(pl.Float64, strict=False)
    return moved.fill_null(numbers / 100)
