"""What the layouts with one row for each asset and month share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import polars as pl

from halfwidth.config.data import ColumnsConfig, DataConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.names import normalise
from halfwidth.data.cost_columns import COST_KEYS, CostColumns
from halfwidth.data.files.duplicates import find_repeated, first_of_each, refuse_conflicts
from halfwidth.data.files.frequency import offer_id_columns, shorter_period
from halfwidth.data.files.raw import read_raw
from halfwidth.data.files.table import MONTH_NAMES, ROW, Kind, Table, open_table
from halfwidth.data.layouts.cost_sources import CostSource, find_sources
from halfwidth.data.layouts.keep import (
    kept_in,
    kept_names,
    require_kept,
    settled,
    slot,
    without_kept,
)
from halfwidth.data.layouts.oddities import check_dates, check_missing_codes, check_sizes
from halfwidth.data.observations import KEYS, POSITION, Features, Observations

Wanted = dict[str, tuple[str, Kind]]  # by our name for it: the file's column, and its kind


@dataclass(frozen=True)
class Names:
    """A layout's usual names for each key of ``data.columns``, the preferred one first."""

    asset: tuple[str, ...]
    month: tuple[str, ...]
    return_: tuple[str, ...] = ()
    size: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sheet:
    """An open file, with the config that says how to read it."""

    table: Table
    config: DataConfig
    names: Names
    section: str  # where the file's keys are in the config
    costs: CostColumns

    @property
    def is_one_of_two(self) -> bool:
        return self.config.returns_from is not None or self.section != "data"

    @property
    def kept(self) -> list[str]:
        return kept_names(self.config)

    def has(self, column: str) -> bool:
        return column in self.table.columns

    def find(self, role: str) -> str | None:
        """The column that the config names for a role, else the layout's usual one if present."""
        given: str | None = getattr(self.config.columns, role)
        usual = next(filter(self.has, getattr(self.names, role)), None)
        key = f"{self.section}.columns.{role.rstrip('_')}"
        if given is None or not is_chosen(self.config.columns, role, self.table):
            return usual
        if usual not in (None, given) and given == getattr(ColumnsConfig(), role):
            message = f"{key}: {given!r} is read, as that key says, in place of {usual!r}."
            self.table.source.remark(Finding("note", "files", message))
        return self._existing(given, key)

    def need(self, role: str) -> str:
        key = f"{self.section}.columns.{role.rstrip('_')}"
        if found := self.find(role):
            return found
        offer = offer_id_columns(self.table, [*MONTH_NAMES], key) if role == "asset" else None
        return self._existing(getattr(self.names, role)[0], key, offer)

    def roles(self, return_kind: Kind | None) -> Wanted:
        """Asset and month; size and cost if there; the return unless its kind is None."""
        wanted: Wanted = {"asset": (self.need("asset"), "id")}
        wanted["month"] = (self.need("month"), "month")
        if return_kind is not None:
            wanted["return"] = (self.need("return_"), return_kind)
        if size := self.find("size"):
            wanted["size"] = (size, "number")
        if name := self.costs.get("trade_bps"):  # unlike the other costs, no default feature
            cost = self._existing(name, COST_KEYS["trade_bps"])
            wanted["trade_bps"] = (cost, "number")
        columns = [wanted[role][0] for role in (*KEYS, "return") if role in wanted]
        if len(set(columns)) < len(columns):
            raise InputError(
                f"{self.section}.columns: asset, month and return must be different columns, "
                f"not {', '.join(columns)}."
            )
        return wanted

    def optional(self, kinds: Mapping[str, Kind]) -> Wanted:
        """Those of these columns that the file has, as ``_name``, apart from any feature."""
        return {f"_{name}": (name, kind) for name, kind in kinds.items() if self.has(name)}

    def features(self, default: Iterable[str]) -> tuple[tuple[str, ...], list[Finding]]:
        chosen = self.config.features
        if chosen is None:
            return without_kept(default, self.config)
        if isinstance(chosen, list):
            return tuple(dict.fromkeys(self._existing(n, "data.features") for n in chosen)), []
        listed = feature_list(chosen)
        absent = [name for name in listed if not self.has(name)]
        message = (
            f"data.features: {self.table.label} lacks {len(absent)} of the {len(listed)} "
            f"characteristics in the list {chosen!r}: {some(absent)}."
        )
        if len(absent) == len(listed):
            raise InputError(f"{message} List the file's own columns instead.")
        found = [Finding("warning", "features", message)] if absent else []
        return tuple(filter(self.has, listed)), found

    def read(
        self, wanted: Wanted, features: Sequence[str], named: Sequence[str] = ()
    ) -> tuple[pl.DataFrame, Features]:
        """The other columns are reported as unused, unless the caller has ``named`` them."""
        kinds: dict[str, Kind] = dict.fromkeys(features, "feature")
        for key in KEYS:
            if wanted[key][0] in kinds:
                raise InputError(
                    f"data.features: {wanted[key][0]!r} is the {key} column. Take it off the list."
                )
        kinds.update(reversed(wanted.values()))
        require_kept(self.config, self.table.label, self.table.columns)
        costs = {field: self._cost(field, kinds) for field in self.costs if field not in wanted}
        frame = self.table.read(kinds)
        columns = {name: frame[column] for name, (column, _) in wanted.items()}
        for field, sources in costs.items():
            if sources:
                columns[field] = frame.select(pl.coalesce(s.values() for s in sources)).to_series()
        narrow = pl.DataFrame({**columns, ROW: frame[ROW]}).rechunk().with_row_index(POSITION)
        values = {name: frame[name] for name in features}
        self.table.report_unused([*kinds, *named, *self.kept])
        check_dates(self.table, narrow["month"], narrow[ROW], self.config.reading.last_month)
        kept = self._read_kept(frame, narrow["month"], kinds)
        check_missing_codes(self.table, values | kept)
        if "size" in wanted:
            check_sizes(self.table.cells(narrow["size"], narrow[ROW], wanted["size"][0]))
        return narrow.hstack([column.alias(slot(name)) for name, column in kept.items()]), values

    def one_per_month(self, frame: pl.DataFrame, features: Features) -> pl.DataFrame:
        """Without identical repeats. Repeats that differ, in a feature too, are an error."""
        repeated = frame.filter(find_repeated(frame.select(KEYS)))
        if repeated.is_empty():
            return frame
        values = [
            column.gather(repeated[POSITION]).alias(f"{name} (feature)" if name in frame else name)
            for name, column in features.items()
        ]
        try:
            refuse_conflicts(repeated.drop(POSITION).hstack(values), KEYS, self.table.source)
        except InputError as error:
            if 2 * len(repeated) > len(frame):
                raise InputError(self._why_most_repeat(error)) from None
            raise
        return first_of_each(frame, KEYS, self.table.source)

    def observations(
        self,
        returns: pl.DataFrame,
        frame: pl.DataFrame,
        features: Features,
        findings: list[Finding],
        excess: bool = False,
    ) -> Observations:
        remarks, kept = [*findings, *self.table.findings], kept_in(frame, self.config)
        return Observations(
            returns, frame, features, excess, remarks, self.table.rows_read, kept=kept
        )

    def _cost(self, field: str, kinds: dict[str, Kind]) -> list[CostSource]:
        """Adds their columns to ``kinds``. Features among them rank the same as either kind."""
        table, layout = self.table, self.config.layout
        sources, notes = find_sources(layout, table.label, table.columns, field, self.costs[field])
        for column in (column for source in sources for column in source.columns):
            if kinds.get(column, "number") not in ("number", "feature"):
                raise InputError(
                    f"{COST_KEYS[field]}: {column!r} is read as an id, a date, a return or a code. "
                    "Name another column."
                )
            kinds[column] = "number"
        for note in notes:
            table.source.remark(note)
        return sources

    def _read_kept(
        self, frame: pl.DataFrame, month: pl.Series, kinds: Mapping[str, Kind]
    ) -> dict[str, pl.Series]:
        # CRSP's letters and codes for a missing return are gaps, as they are in the returns.
        kept = {name: frame[name] for name in self.kept if kinds.get(name) == "crsp_return"}
        others = [name for name in self.kept if name not in kept]
        for name, raw in read_raw(self.table, others, frame[ROW]).items():
            kept[name] = settled(self.table.cells(raw, frame[ROW], name), month, self.config)
        return kept

    def _why_most_repeat(self, conflict: InputError) -> str:
        if period := shorter_period(self.table.days):
            return (
                f"{self.table.label}: the rows are {period}, and a backtest needs one row for each "
                "asset and month. Compound each month's returns and keep its last characteristics; "
                f"or give daily prices, with {self.section}.layout: prices."
            )
        key, taken = f"{self.section}.columns.asset", [self.need(role) for role in KEYS]
        return (
            f"{conflict} Most rows repeat, so {taken[0]!r} may not be the id. "
            f"{offer_id_columns(self.table, taken, key)}"
        )

    def _existing(self, name: str, key: str, remedy: str | None = None) -> str:
        column, known = normalise(name), list(self.table.columns)
        if column not in known:
            raise InputError(
                f"{key}: {self.table.label} has no column {name!r}.{did_you_mean(column, known)} "
                f"Its columns are {some(known)}. "
                f"{(remedy or 'Name the right one there').removesuffix('.')}, or check "
                f"{self.section}.layout (now {self.config.layout})."
            )
        return column


def is_chosen(columns: ColumnsConfig, role: str, table: Table) -> bool:
    """Whether the config names a role's column. The default name counts if the table has it."""
    given: str | None = getattr(columns, role)
    if given != getattr(ColumnsConfig(), role):
        return True
    return role in columns.model_fields_set and given in table.columns


def open_sheet(
    config: DataConfig, source: Any, names: Names, section: str, costs: CostColumns
) -> Sheet:
    expect = [config.columns.asset, config.columns.month, *names.asset, *names.month]
    table = open_table(source, config.reading, expect=expect, reading_key=f"{section}.reading")
    return Sheet(table, config, names, section, costs)


def feature_list(name: str) -> list[str]:
    return (files("halfwidth.data") / "lists" / f"{name}.txt").read_text("utf-8").split()


def made_features(
    config: DataConfig, frame: pl.DataFrame, made: Sequence[str], default: Sequence[str]
) -> tuple[pl.DataFrame, Features]:
    """``data.features`` for a layout that makes its characteristics and does not read them."""
    chosen = default if config.features is None else config.features
    chosen = [chosen] if isinstance(chosen, str) else chosen
    for name in chosen:
        if normalise(name) not in made:
            raise InputError(
                f"data.features: layout {config.layout} makes {some(made) or 'no features'} from "
                f"this data, and not {name!r}.{did_you_mean(name, made)} Take it off the list."
            )
    return frame.with_row_index(POSITION), {name: frame[name] for name in map(normalise, chosen)}


def asset_columns(table: Table, names: Sequence[str]) -> list[str]:
    """In a table with a column for each asset: those that hold numbers."""
    numeric = set(table.numeric_columns())
    if others := [table.spelling(name) for name in names if name not in numeric]:
        fact = f"{len(others):,} columns are not read as assets, being empty or text"
        table.source.remark(Finding("note", "assets", f"{table.label}: {fact}: {some(others)}."))
    table.report_unused(name for name in table.columns if name not in table.calendar)
    return [name for name in names if name in numeric]


def is_row_number(column: str) -> bool:
    """Whether this is a name under which pandas and R save their row numbers."""
    return column in ("", "index", "level_0") or column.startswith(("unnamed:", "__index_level_"))
