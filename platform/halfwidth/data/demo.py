"""The demo's data: 30 real portfolios and their factors, which ship inside linearmodels."""

import bz2
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import polars as pl

from halfwidth.core.atomic import write_atomically
from halfwidth.core.errors import HalfwidthError
from halfwidth.core.months import date_to_index, index_to_date

_FACTORS = ["MktRF", "SMB", "HML", "Mom", "RF"]
# The NBER's business-cycle peaks and troughs, as YYYYMM.
_CYCLES = (
    (194811, 194910), (195307, 195405), (195708, 195804), (196004, 196102), (196912, 197011),
    (197311, 197503), (198001, 198007), (198107, 198211), (199007, 199103), (200103, 200111),
    (200712, 200906),
)  # fmt: skip


def write_demo_data(folder: Path) -> dict[str, Any]:
    """Write the files, and return the config's ``data`` section for a config beside them."""
    wide = _french_portfolios()
    portfolios = wide.drop(_FACTORS).unpivot(
        index="month", variable_name="asset", value_name="return"
    )
    # As in FRED's USREC, a recession starts in the month after the peak.
    yyyymm = pl.col("month").dt.strftime("%Y%m").cast(pl.Int32)
    recession = pl.any_horizontal(yyyymm.is_between(*cycle, closed="right") for cycle in _CYCLES)
    tables = {
        "path": ("portfolios.csv", portfolios),
        "factors": ("factors.csv", wide.select("month", *_FACTORS)),
        "recessions": ("recessions.csv", wide.select(DATE="month", USREC=recession.cast(pl.Int8))),
    }
    section: dict[str, Any] = {}
    for key, (name, table) in tables.items():
        with write_atomically(folder / name) as temporary:
            table.write_csv(temporary)
        section[key] = name
    return section | {"returns": "raw", "derive": True}


def _french_portfolios() -> pl.DataFrame:
    # Its file is read in place, because importing linearmodels takes seconds.
    spec = find_spec("linearmodels")
    file = Path(spec.origin or "").parent / "datasets/french/french.csv.bz2" if spec else None
    if file is None or not file.is_file():
        raise HalfwidthError("The demo's data is missing. Install it: pip install -U linearmodels")
    table = pl.read_csv(bz2.decompress(file.read_bytes()), try_parse_dates=True)
    month = index_to_date(date_to_index(pl.col("dates")))
    return table.select(month.alias("month"), pl.exclude("dates"))
