"""Whether a kept column is numbers or text.

Its first month with a value decides. Later rows can then stop the run, but never change the
earlier values, as they would if one late word made text of all the numbers before it.
"""

from dataclasses import replace

import polars as pl

from halfwidth.config.data import KeptAs
from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.limits import MAX_NAME_CHARACTERS
from halfwidth.data.files.kinds import TOO_LONG
from halfwidth.data.files.numbers import is_number, parse_numbers
from halfwidth.data.files.raw import LARGEST_EXACT
from halfwidth.data.files.source import Cells

_GAP, _NUMBER, _CODE, _WORD = range(4)  # a code has digits that a float would lose
_FLAGS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_LETTER_FLAGS = {"y": "1", "n": "0", "t": "1", "f": "0"}  # only on request: N is also the NYSE
_MARKS: dict[bool | None, DecimalMark | None] = {True: ",", False: ".", None: None}


def settle(raw: Cells, month: pl.Series, given: KeptAs | None) -> pl.Series:
    """One column of ``read_raw`` as Float64 or String, with null in its gaps."""
    frame = raw.values.struct.unnest()
    text = _with_flags(frame["text"], _FLAGS | (_LETTER_FLAGS if given == "number" else {}))
    frame = frame.with_columns(plain=text, sort=_sorts(text, frame["number"]))
    cells = replace(raw, values=frame["text"])
    if given is None and frame["is_category"].any():
        given = "text"
    if (given or _infer(cells, frame, month)) == "text":
        return _text(cells, frame)
    if given:  # Stata's codes, and not their labels
        is_typed = pl.col("number").is_not_null()
        frame = frame.with_columns(
            plain=pl.when(~is_typed).then("plain"),
            sort=pl.when(is_typed).then(_NUMBER).otherwise("sort"),
        )
    return _numbers(cells, frame)


def _with_flags(text: pl.Series, flags: dict[str, str]) -> pl.Series:
    short = text.filter(text.str.len_bytes() <= max(map(len, flags))).unique()
    found = {word: flags[word.lower()] for word in short if word.lower() in flags}
    return text.replace(found) if found else text


def _sorts(text: pl.Series, number: pl.Series) -> pl.Series:
    distinct = text.drop_nulls().unique()
    cell, digits = pl.col("text"), pl.col("text").str.strip_chars_start("+-")
    is_long = (digits.str.len_bytes() >= 16) & digits.str.contains("^[0-9]+$")
    is_long &= digits.cast(pl.Float64, strict=False) >= LARGEST_EXACT
    sorts = pl.DataFrame({"text": distinct, "is_number": is_number(distinct)}).select(
        "text",
        sort=pl.when(pl.col("is_number").is_null()).then(_GAP)
        .when(~pl.col("is_number")).then(_WORD)
        .when(cell.str.contains("^0[0-9]") | is_long).then(_CODE)
        .otherwise(_NUMBER),
    )  # fmt: skip
    cells = pl.DataFrame({"text": text, "number": number})
    typed = pl.when(pl.col("number").is_null()).then(_GAP).otherwise(_NUMBER)
    cells = cells.join(sorts, on="text", how="left", maintain_order="left")
    return cells.select(pl.coalesce("sort", typed)).to_series()


def _infer(cells: Cells, frame: pl.DataFrame, month: pl.Series) -> KeptAs:
    sorts = frame["sort"]
    known = sorts != _GAP
    if not known.any():
        return "number"
    first = sorts.filter(known & (month == month.filter(known).min()))
    if (first == _CODE).any():
        return "text"
    # Among mostly numbers, a word is more likely a slip. NO may be Norway.
    in_digits = (sorts == _NUMBER) & frame["plain"].eq_missing(frame["text"])
    if (first == _WORD).any() and 2 * in_digits.sum() <= known.sum():
        return "text"
    cells.refuse(
        sorts == _CODE,
        "would lose a leading zero or its last digits as a number, and the column begins with "
        f"numbers. {_choice(cells, 'text')} keeps it as written; number reads it as a number.",
    )
    cells.refuse(
        sorts == _WORD,
        f"is not a number, as other values of this column of data.keep are. Correct it; or "
        f"{_choice(cells, 'number')} makes gaps of such words, and text keeps all as written.",
    )
    return "number"


def _numbers(cells: Cells, frame: pl.DataFrame) -> pl.Series:
    numbers = frame["number"].clone()
    is_written = frame["plain"].is_not_null()
    is_read = is_written & frame["sort"].is_in([_NUMBER, _CODE])
    numbers = numbers.set(is_written, None)
    for comma, mark in _MARKS.items():  # the files of a folder may differ
        if len(at := (is_read & frame["comma"].eq_missing(comma)).arg_true()):
            part = replace(cells, values=frame["plain"].gather(at), rows=cells.rows.gather(at))
            try:
                numbers.scatter(at, parse_numbers(part, mark))
            except InputError as error:
                raise InputError(f"{error} For codes, set {_choice(cells, 'text')}.") from None
    is_endless = numbers.is_infinite().fill_null(False)
    lost = _as_written(frame.filter((is_written & ~is_read) | is_endless))
    if len(lost):
        level: Level = "warning" if is_endless.any() or _WORD in frame["sort"] else "note"
        cells.source.remark(Finding(level, "kept", f"{_about(cells, lost)} count as gaps."))
    return numbers.set(is_endless, None)


def _text(cells: Cells, frame: pl.DataFrame) -> pl.Series:
    text = _as_written(frame)
    cells.refuse(text.str.len_chars() > MAX_NAME_CHARACTERS, TOO_LONG)
    if len(doubtful := text.filter(frame["sort"] == _GAP).drop_nulls()):
        message = f"{_about(cells, doubtful)} stay as text. If they mean a gap, empty those cells."
        cells.source.remark(Finding("note", "kept", message))
    words = text.drop_nulls().unique()
    if len(twins := words.filter(words.str.to_lowercase().is_duplicated())):
        fact = _about(cells, text.filter(text.is_in(twins.implode())))
        message = f"{fact} differ only in letter case, and count as different values."
        cells.source.remark(Finding("warning", "kept", message))
    return text


def _as_written(frame: pl.DataFrame) -> pl.Series:
    """The same text from every format: no .0 after a whole number, and no midnight after a date."""
    whole = pl.col("number").cast(pl.Int64, strict=False)
    number = pl.when(whole == pl.col("number")).then(whole.cast(pl.String))
    text = pl.coalesce("text", number, pl.col("number").cast(pl.String))
    for padded in (r"(-?(?:0|[1-9][0-9]*))\.0", r"([0-9-]{10}) 00:00:00"):
        text = text.str.replace(f"^{padded}$", "${1}")
    return frame.select(text).to_series()


def _about(cells: Cells, values: pl.Series) -> str:
    words = some([repr(word[:40]) for word in values.unique().sort().head(100)], 5)
    return f"data.keep: in {cells.name!r}, {len(values):,} cells that hold {words}"


def _choice(cells: Cells, kind: KeptAs) -> str:
    return f"data.keep_as: {{{cells.name}: {kind}}}"
