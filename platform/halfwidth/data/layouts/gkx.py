"""``gkx``: Gu, Kelly and Xiu's file, whose characteristics are a month older than their row."""

import polars as pl

from halfwidth.core.errors import InputError
from halfwidth.data.layouts.common import Names, Sheet, feature_list
from halfwidth.data.layouts.keep import kept_in
from halfwidth.data.observations import KEYS, Observations

NAMES = Names(("permno",), ("date",), ("ret",), ("mvel1",))
_SAME_MONTH = ("ret", "prc", "shrout", "mve0")
_CRSP_VOLUMES = ("vol", "mthvol", "mthprcvol")  # merged in beside RET, they are of its month


def read_gkx(sheet: Sheet) -> Observations:
    has_returns = sheet.config.returns_from is None
    if has_returns and sheet.find("return_") is None:
        raise InputError(
            f"{sheet.table.label} has no RET column, as datashare.csv has none. Name a CRSP "
            "monthly file in data.returns_from."
        )
    names, findings = sheet.features(filter(sheet.has, feature_list("gkx")))
    wanted = sheet.roles("crsp_return" if has_returns else None)
    known_before = filter(None, (sheet.find("size"), *sheet.costs.values()))
    same_month = (*_SAME_MONTH, sheet.find("return_"))
    for name in (*names, *known_before):
        if name in same_month:
            raise InputError(
                f"{sheet.table.label}: {name!r} belongs to the month of the row's return, so it "
                "would show the future as a feature, size or cost. Use mvel1 or mom1m instead."
            )
    if (volume := sheet.costs.get("volume")) in _CRSP_VOLUMES:
        raise InputError(
            f"costs.impact.volume: in {sheet.table.label}, {volume!r} belongs to the month of the "
            "row's return, so it would show the future. Remove it from the file, and give CRSP's "
            "own in data.returns_from."
        )
    if "sic2" in names:
        raise InputError(
            "data.features: 'sic2' is an industry code, and its rank means nothing. Take it off "
            "the list, or add a column of 0 and 1 for each industry. data.keep hands the code to "
            "universes and strategies."
        )
    frame, features = sheet.read(wanted, names)
    frame = sheet.one_per_month(frame, features)
    returns = frame.select(*KEYS, *{"return"} & set(wanted))
    known = frame.with_columns(pl.col("month") - 1)
    observations = sheet.observations(returns, known, features, findings)
    for name, column in kept_in(frame, sheet.config).items():
        if name in same_month:  # known only when the row's own month ends
            observations.kept[name] = column
    return observations
