"""``osap``: Chen and Zimmermann's predictors, known at the end of ``yyyymm``, without returns."""

from halfwidth.data.layouts.common import Names, Sheet, is_row_number
from halfwidth.data.observations import KEYS, Observations

NAMES = Names(("permno",), ("yyyymm",))
# Columns that users add while merging, and that are no predictors.
_NOT_PREDICTORS = ("date", "ret", "yyyymm", "permno")


def read_osap(sheet: Sheet) -> Observations:
    wanted = sheet.roles(None)
    taken = {*_NOT_PREDICTORS, *(column for column, _ in wanted.values())}
    # By name and not by type: many predictors are empty for decades.
    names, findings = sheet.features(
        name for name in sheet.table.columns if name not in taken and not is_row_number(name)
    )
    frame, features = sheet.read(wanted, names)
    frame = sheet.one_per_month(frame, features)
    return sheet.observations(frame.select(KEYS), frame, features, findings)
