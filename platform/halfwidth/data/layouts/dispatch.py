"""Read ``data.path`` by its layout, and join the returns of a second file to it."""

from dataclasses import replace
from typing import Any

import polars as pl

from halfwidth.config.data import DataConfig, ReturnsFileConfig
from halfwidth.core.errors import InputError
from halfwidth.core.findings import Finding, Level, some
from halfwidth.core.months import month_label
from halfwidth.core.names import normalise
from halfwidth.data.cost_columns import COST_KEYS, CostColumns
from halfwidth.data.layouts import crsp, french, gkx, jkp, osap, panel, prices
from halfwidth.data.layouts.common import Sheet, open_sheet
from halfwidth.data.layouts.cost_sources import NoCostColumnError, no_volume, offers
from halfwidth.data.layouts.keep import UnknownColumnError, kept_names
from halfwidth.data.layouts.screens import mark_eligible
from halfwidth.data.observations import KEYS, Observations

_BY_ROW = {
    "panel": (panel.NAMES, panel.read_panel),
    "jkp": (jkp.NAMES, jkp.read_jkp),
    "crsp": (crsp.NAMES, crsp.read_crsp),
    "gkx": (gkx.NAMES, gkx.read_gkx),
    "osap": (osap.NAMES, osap.read_osap),
}


def read_observations(
    config: DataConfig, frame: Any = None, costs: CostColumns | None = None
) -> Observations:
    """``frame``, from pandas or polars, takes the place of ``config.path``."""
    source, costs = config.path if frame is None else frame, costs or {}
    if config.returns_from is None:
        observations = _read(config, source, "data", costs)
    else:
        observations = _read_both(config, source, config.returns_from, costs)
    if "volume" in costs and "volume" not in observations.characteristics:
        raise no_volume(config.returns_layout)
    return observations


def _read_both(
    config: DataConfig, source: Any, second: ReturnsFileConfig, costs: CostColumns
) -> Observations:
    # A kept column, or a cost, comes from the first file that has it.
    table = _open(config, source, "data", {}).table if config.keep or costs else None
    own_costs = {
        field: name
        for field, name in costs.items()
        if field == "trade_bps" or (table and offers(config.layout, table.columns, field, name))
    }
    other_costs = {field: name for field, name in costs.items() if field not in own_costs}
    own = [name for name in kept_names(config) if table and name in table.columns]
    rest = [name for name in kept_names(config) if name not in own]
    # The narrow file first: what its reading needs is free again when the wide one is read.
    try:
        market = _read(
            _returns_config(config, second, rest), second.path, "data.returns_from", other_costs
        )
    except (UnknownColumnError, NoCostColumnError) as error:
        *what, label, columns = error.args
        assert table is not None
        both = list(dict.fromkeys([*table.columns, *columns]))
        raise type(error)(*what, f"{table.label} or {label}", both) from None
    wide = _read(config.model_copy(update={"keep": own}), source, "data", own_costs)
    kept = {name: (wide.kept | market.kept)[name] for name in kept_names(config)}
    return replace(_join(wide, market, second), kept=kept)


def _open(config: DataConfig, source: Any, section: str, costs: CostColumns) -> Sheet:
    return open_sheet(config, source, _BY_ROW[config.layout][0], section, costs)


def _read(config: DataConfig, source: Any, section: str, costs: CostColumns) -> Observations:
    if config.layout in _BY_ROW:
        observations = _BY_ROW[config.layout][1](_open(config, source, section, costs))
    elif config.layout == "prices":
        observations = prices.read_prices(config, source, section, costs)
    elif named := [field for field, name in costs.items() if name is not None]:
        instead = f"Use costs.{named[0]}" if named[0].endswith("_bps") else "Remove the key"
        raise InputError(
            f"{COST_KEYS[named[0]]}: layout {config.layout} has no such columns. {instead}, or use "
            "layout: panel."
        )
    else:
        observations = french.read_french(config, source, section)
    if config.reading.last_month == "partial" and config.layout != "prices":
        observations = _without_last_month(observations, section)
    return replace(observations, excess=observations.excess or config.returns == "excess")


def _without_last_month(observations: Observations, section: str) -> Observations:
    if "return" not in (returns := observations.returns) or not returns["return"].count():
        return observations
    last = returns.select(pl.col("month").filter(pl.col("return").is_not_null()).max()).item()
    message = f"{section}.reading.last_month: the returns of {month_label(last)} are left out."
    findings = [*observations.findings, Finding("note", "returns", message)]
    return replace(observations, returns=returns.filter(pl.col("month") < last), findings=findings)


def _returns_config(config: DataConfig, second: ReturnsFileConfig, keep: list[str]) -> DataConfig:
    return DataConfig(
        **config.model_dump(include={"returns", "screens"}, exclude_unset=True),
        jkp_source=config.jkp_source if second.layout == "jkp" else None,
        path=second.path,
        layout=second.layout,
        columns=second.columns,
        reading=second.reading or config.reading,
        return_timing=config.return_timing,
        features=[],
        keep=keep,
        keep_as={name: kind for name, kind in config.keep_as.items() if normalise(name) in keep},
    )


def _join(wide: Observations, market: Observations, second: ReturnsFileConfig) -> Observations:
    """The second file gives the returns, and at the characteristics' own month its screens."""
    table, listing = wide.characteristics, market.characteristics
    ours, theirs = table["asset"].unique().sort(), listing["asset"].unique().sort()
    if not ours.is_in(theirs.implode()).any():
        raise InputError(
            f"data.returns_from: {second.path} (ids such as {theirs.head(3).to_list()}) shares no "
            f"asset with data.path ({ours.head(3).to_list()}). Name the same kind of id in both."
        )
    eligible = pl.col("eligible") if "eligible" in listing else pl.lit(True)
    lent = [name for name in ("size", *COST_KEYS) if name in listing and name not in table]
    facts = listing.select(*KEYS, *lent, listed=eligible)
    matched = table.select(KEYS).join(facts, on=KEYS, how="left", maintain_order="left")
    table = table.with_columns(matched[name] for name in lent)
    # CRSP has a row for every month of a listing. Another file may simply start a month later.
    listed = matched["listed"].fill_null(second.layout != "crsp")
    rule = {"Not listed, or screened out, in data.returns_from that month": pl.lit(listed)}
    table, dropped = mark_eligible(table, rule)
    inherited = [replace(f, message=f"data.returns_from: {f.message}") for f in market.findings]
    findings = [*inherited, *wide.findings, *dropped]
    if unmatched := ours.filter(~ours.is_in(theirs.implode())).to_list():
        message = (
            f"data.returns_from has none of the returns of {len(unmatched):,} of the {len(ours):,} "
            f"assets in data.path: {some(unmatched, 5)}."
        )
        level: Level = "warning" if len(unmatched) > 0.05 * len(ours) else "note"
        findings.append(Finding(level, "assets", message))
    return replace(
        market, characteristics=table, features=wide.features, findings=findings,
        rows_read=wide.rows_read,
    )  # fmt: skip
