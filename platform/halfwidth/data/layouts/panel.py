"""``panel``: a row holds its month's return and the characteristics known at that month's end."""

from halfwidth.data.layouts.common import Names, Sheet, is_row_number, some
from halfwidth.data.observations import KEYS, Observations
from halfwidth.findings import Finding

NAMES = Names(("asset",), ("month",), ("return",), ("size",))


def read_panel(sheet: Sheet) -> Observations:
    wanted = sheet.roles("return" if sheet.config.returns_from is None else None)
    if sheet.config.features is None:
        taken = {column for column, _ in wanted.values()} | {sheet.find("return_")}
        names, findings = _other_numeric_columns(sheet, taken)
    else:
        names, findings = sheet.features(())
    frame, features = sheet.read(wanted, names)
    frame = sheet.one_per_month(frame, features)
    returns = frame.select(*KEYS, *{"return"} & set(wanted))
    return Observations(returns, frame, features, False, findings)


def _other_numeric_columns(
    sheet: Sheet, taken: set[str | None]
) -> tuple[tuple[str, ...], list[Finding]]:
    others = [name for name in sheet.table.columns if name not in taken]
    numeric = set(sheet.table.numeric_columns())
    features = tuple(name for name in others if name in numeric and not is_row_number(name))
    left_out = [name for name in others if name not in features]
    message = (
        f"Not used as features, being text, dates or row numbers: {some(left_out)}. "
        "data.features chooses the columns."
    )
    return features, [Finding("note", "features", message)] if left_out else []
