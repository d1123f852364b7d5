"""One panel, written as each provider's documentation describes and in each format."""

import gzip
import zipfile

import numpy as np
import polars as pl
import pyreadstat

from halfwidth.config.loading.load import load_config
from halfwidth.core.months import date_to_index, index_to_date, month_end
from halfwidth.data.dataset import load_dataset
from support.studies import FIRST_MONTH, small_config, small_frame

FEATURES = ["value", "quality"]
MONTH = pl.col("month")
LAST_WEEKDAY = MONTH - pl.duration(days=(MONTH.dt.weekday() - 5).clip(0))
YYYYMM = MONTH.dt.strftime("%Y%m").cast(pl.Int64)


def load(path, frame=None, **data):
    """The Dataset of a file. Returns are excess unless ``data`` says otherwise."""
    section = {"path": str(path), "returns": "excess", "features": None, **data}
    return load_dataset(load_config(small_config(data=section)), None, frame)


def targets(panel):
    """Each row's target by asset and the month in which it is earned, as YYYYMM."""
    months = panel.month // 12 * 100 + panel.month % 12 + 1
    keys = zip(panel.assets[panel.asset].tolist(), months.tolist(), strict=True)
    values = (None if np.isnan(value) else round(value, 10) for value in panel.target.tolist())
    return dict(zip(keys, values, strict=True))


def assert_same_panel(one, other, tolerance=0.0):
    assert one.feature_names == other.feature_names
    for name in ("assets", "month", "asset", "ranks"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
    np.testing.assert_allclose(one.target, other.target, rtol=0, atol=tolerance)


def shifted(months):
    return index_to_date(date_to_index(MONTH) + months)


def stock_frame(assets=12, months=96):
    """Raw returns of whole basis points, ids that are permnos, and the rate as ``rf``."""
    return small_frame(assets, months).with_columns(
        pl.col("return", "size", *FEATURES).round(4),
        asset="10" + pl.col("asset").str.slice(1),
        rf=(date_to_index(MONTH) % 7 + 1) / 10_000,
    )


def write_factors(path, months=132):
    """As French lays them out: percent, a title, an unnamed month and an annual table below."""
    random = np.random.default_rng(1)
    lines = ["This file was made for a test, with invented numbers.", "", ",Mkt-RF,SMB,HML,RF"]
    for index in range(FIRST_MONTH - 1, FIRST_MONTH + months):
        figures = ",".join(f"{value:8.2f}" for value in 4 * random.standard_normal(3))
        lines.append(f"{month_end(index):%Y%m},{figures},{(index % 7 + 1) / 100:8.2f}")
    lines += ["", " Annual Factors: January-December ", ",Mkt-RF,SMB,HML,RF"]
    lines += ["  1990,  -13.95,  -14.00,  -9.72,  7.81", "", "Copyright nobody"]
    path.write_bytes("\r\n".join(lines).encode())
    return path


def as_panel(frame):
    return frame.drop("rf")


def as_jkp(frame):
    own = frame.with_columns(ret_exc=pl.col("return") - pl.col("rf"))
    lead = own.select("asset", shifted(-1).alias("month"), ret_exc_lead1m="ret_exc")
    return own.join(lead, on=["asset", "month"], how="left").select(
        *FEATURES, "ret_exc", "ret_exc_lead1m",
        id=pl.col("asset").cast(pl.Int64), eom=MONTH.dt.strftime("%Y%m%d").cast(pl.Int64),
        me="size", excntry=pl.lit("USA"), obs_main=1, common=1, exch_main=1, primary_sec=1,
    )  # fmt: skip


def as_crsp(frame):
    return frame.select(
        *FEATURES, PERMNO="asset", date=LAST_WEEKDAY.dt.strftime("%d%b%Y").str.to_uppercase(),
        SHRCD=11, EXCHCD=3, DLSTCD=None, DLRET=None, PRC=-pl.col("size"), SHROUT=1, RET="return",
    )  # fmt: skip


def as_ciz(frame):
    rows = frame.select(
        *FEATURES, PERMNO="asset", YYYYMM=YYYYMM, MthCalDt=LAST_WEEKDAY, MthRet="return",
        MthCap="size", ShareType=pl.lit("NS"), SecurityType=pl.lit("EQTY"),
        SecuritySubType=pl.lit("COM"), USIncFlg=pl.lit("Y"), IssuerType=pl.lit("CORP"),
        PrimaryExch=pl.lit("Q"),
    )  # fmt: skip
    return pl.concat([rows, rows.gather_every(9)])  # months with several distributions


def as_gkx(frame, with_returns=False):
    rows = frame.with_columns(month=shifted(1)).drop("return")
    rows = rows.join(frame.select("asset", "month", "return"), on=["asset", "month"], how="left")
    return rows.select(
        *FEATURES, permno="asset", DATE=LAST_WEEKDAY.dt.strftime("%Y%m%d"), mvel1="size",
        mom1m="value", sic2=35, **({"RET": "return"} if with_returns else {}),
    )  # fmt: skip


def as_osap(frame):
    return frame.select(*FEATURES, permno="asset", yyyymm=YYYYMM)


def as_prices(frame):
    """Long. Each unbroken stretch of returns starts from a price in the month before it."""
    rows = frame.sort("asset", "month").select("asset", "month", "return")
    starts = rows.join(rows.with_columns(month=shifted(1)), on=["asset", "month"], how="anti")
    bases = starts.with_columns(shifted(-1).alias("month"), pl.lit(0.0).alias("return"))
    return (
        pl.concat([rows, bases])
        .sort("asset", "month")
        .select(
            (50 * (1 + pl.col("return")).cum_prod().over("asset")).alias("Adj Close"),
            Ticker="asset",
            Date=LAST_WEEKDAY,
        )
    )


def write_french(path, frame):
    wide = frame.pivot("asset", index="month", values="return").sort("month")
    header = "," + ",".join(f"{name} " for name in wide.columns[1:])
    lines = ["A title, with a comma.", "Missing data are indicated by -99.99 or -999."]
    for title, sign in (("Value", 1), ("Equal", -1)):
        lines += ["", f"  Average {title} Weighted Returns -- Monthly", header]
        for month, *returns in wide.rows():
            cells = (-99.99 if value is None else 100 * sign * value for value in returns)
            lines.append(f"{month:%Y%m}," + ",".join(f"{cell:7.2f}" for cell in cells))
    path.write_text("\n".join(lines) + "\n")
    return path


def _csv(folder, name, table):
    table.write_csv(folder / name)
    return str(folder / name)


def _price_folder(folder, frame):
    (folder / "prices").mkdir()
    for (ticker,), rows in as_prices(frame).group_by("Ticker"):
        rows.drop("Ticker").write_csv(folder / "prices" / f"{ticker}.csv")
    return str(folder / "prices")


def write_layout(name, folder, frame):
    """The keys of ``data`` that read it. A suffix of ``name`` picks a form of the layout."""
    wide = {"on": "Ticker", "index": "Date", "values": "Adj Close"}
    tables = {
        "panel": as_panel, "jkp": as_jkp, "crsp": as_crsp, "crsp ciz": as_ciz, "gkx": as_gkx,
        "gkx with returns": lambda rows: as_gkx(rows, True), "osap": as_osap, "prices": as_prices,
        "prices wide": lambda rows: as_prices(rows).pivot(**wide),
    }  # fmt: skip
    keys = {"layout": name.split()[0]}
    if name in ("gkx", "osap"):
        keys["returns_from"] = _csv(folder, "msf.csv", as_crsp(frame).drop(FEATURES))
    if name == "french":
        return keys | {"path": str(write_french(folder / "portfolios.CSV", frame))}
    if name == "prices folder":
        return keys | {"path": _price_folder(folder, frame)}
    return keys | {"path": _csv(folder, "data.csv", tables[name](frame))}


def write_format(name, folder, frame):
    path = folder / f"panel.{name}"
    text = frame.write_csv(separator="\t" if name.startswith("tsv") else ",").encode()
    if name in ("csv", "tsv"):
        path.write_bytes(text)
    elif name.endswith(".gz"):
        path.write_bytes(gzip.compress(text))
    elif name.endswith(".zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("__MACOSX/._panel.csv", b"\0\5")
            archive.writestr("panel.csv", text)
    elif name == "folder":
        frame.with_columns(year=MONTH.dt.year()).write_parquet(path, partition_by="year")
    elif name == "dta":
        stata = frame.to_pandas()
        pyreadstat.write_dta(stata.rename(columns={"return": "ret"}), path)
    elif name == "xpt":
        pyreadstat.write_xport(frame.to_pandas(), path)
    elif name == "sas7bdat":
        pyreadstat.write_sas7bdat(frame.to_pandas(), path)
    elif name == "xlsx":
        frame.write_excel(path)
    else:
        {"parquet": frame.write_parquet, "feather": frame.write_ipc}[name](path)
    return path
