"""Each provider's timing, screens, missing codes and delisting rule, on worked examples."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.data.dataset import load_dataset
from halfwidth.data.layouts.common import feature_list
from support import layouts
from support.layouts import load, targets

PAPER = Path(__file__).parents[3] / "configs" / "paper.yaml"
CRSP = "PERMNO,date,SHRCD,EXCHCD,DLSTCD,DLRET,PRC,SHROUT,RET\n"


@pytest.fixture
def write(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def messages(dataset):
    return " ".join(finding.message for finding in dataset.findings)


@pytest.mark.parametrize(
    ("last_row", "expected"),
    [
        ("11,1,233,0.1,5,1,0.2", 1.2 * 1.1 - 1),
        (",,233,0.1,,,", 0.1),
        ("11,1,233,,5,1,0.2", 0.2),
        (",,500,,,,", -0.3),
        ("11,1,584,S,5,1,-0.5", 0.5 * 0.7 - 1),
        ("11,1,520,-55,5,1,C", -0.3),
        ("11,1,519,,5,1,B", None),
        ("11,1,574,-1,5,1,0.2", -1.0),
        ("11,1,233,,5,1,-99", None),
    ],
)
def test_a_held_stock_earns_its_delisting_return_and_cannot_be_bought_again(
    write, last_row, expected
):
    path = write(
        f"{CRSP}1,20050131,11,1,,,5,1,0.01\n1,20050228,{last_row}\n2,20050228,11,1,,,5,1,0\n"
    )
    rows = targets(load(path, layout="crsp", derive=True).panel)
    assert rows["1", 200502] == (None if expected is None else pytest.approx(expected))
    assert ("1", 200503) not in rows


def test_crsp_screens_count_their_rows_and_size_ignores_the_sign_of_a_midpoint(write):
    text = "1,20050131,10,3,,,-4,25,0.01\n2,20050131,73,1,,,4,1,0.01\n3,20050131,11,4,,,4,1,0.01\n"
    dataset = load(write(CRSP + text), layout="crsp", features=["market_equity"])
    assert list(targets(dataset.panel)) == [("1", 200502)]
    assert dataset.panel.size.tolist() == [100]
    assert "shrcd = 10 or 11: 1 rows" in messages(dataset)
    assert "exchcd = 1 or 2 or 3: 1 rows" in messages(dataset)
    assert len(load(write(CRSP + text), layout="crsp", derive=True, screens=False).panel.month) == 3


def test_a_crsp_file_without_delisting_returns_is_warned_of(write):
    dataset = load(write("permno,date,ret\n1,20050131,0.01\n"), layout="crsp", derive=True)
    assert [f.topic for f in dataset.findings if f.level == "warning"] == ["survivorship"]


def test_ciz_refuses_conflicting_repeats_and_screens_funds(write):
    header = "permno,mthcaldt,mthret,mthcap,securitytype,mthdiscnt\n"
    rows = "1,2005-01-31,0.01,9,EQTY,1\n1,2005-01-31,0.01,9,EQTY,2\n2,2005-01-31,0.02,9,FUND,1\n"
    assert list(targets(load(write(header + rows), layout="crsp", derive=True).panel)) == [
        ("1", 200502)
    ]
    with pytest.raises(InputError, match=r"rows 2 and 5 are conflicting.*2005-01"):
        load(write(f"{header}{rows}1,2005-01-31,0.03,9,EQTY,1\n"), layout="crsp", derive=True)


JKP = """id,eom,ret_exc_lead1m,me,be_me,ret,sic,common
1,20050131,0.02,10,0.5,0.9,1000,1
1,20050228,0.03,11,0.6,0.9,1000,1
2,20050131,0.04,20,0.7,0.9,2000,1
2,20050228,,21,0.1,0.9,2000,1
3,20050228,0.05,30,0.2,0.9,3000,0
"""


def test_jkp_takes_the_lead_as_next_months_and_keeps_rows_without_one(write):
    panel = load(write(JKP), layout="jkp", returns="raw").panel
    assert panel.feature_names == ("be_me",)
    assert targets(panel) == {
        ("1", 200502): 0.02, ("2", 200502): 0.04, ("1", 200503): 0.03, ("2", 200503): None,
    }  # fmt: skip


def test_jkp_without_ret_exc_derives_from_the_lead_of_the_month_before(write):
    panel = load(write(JKP), layout="jkp", features=[], derive=True).panel
    last_return = np.asarray(panel.ranks)[:, panel.feature_names.index("ret_1_0")]
    assert last_return.tolist() == [0.5, 0.5, 0.5, 1.0]


def test_jkp_refuses_a_same_month_return_as_the_lead(write):
    with pytest.raises(InputError, match="own month's"):
        load(write(JKP), layout="jkp", columns={"return": "ret"})


def test_the_papers_config_reads_a_jkp_file_as_it_is(tmp_path):
    frame = layouts.as_jkp(layouts.stock_frame(6, 60))
    names = [*feature_list("jkp"), "ret", "sic", "prc_local"]
    noise = np.random.default_rng(0).random((len(frame), len(names)))
    frame.hstack(pl.DataFrame(noise, names)).write_csv(tmp_path / "usa.csv")
    factors = layouts.write_factors(tmp_path / "factors.csv")
    files = [f"data.path={tmp_path / 'usa.csv'}", f"data.factors={factors}", "data.recessions=null"]
    panel = load_dataset(load_config(PAPER, files), None).panel
    assert panel.feature_names == tuple(feature_list("paper"))
    assert len(panel.feature_names) == 123


GKX = (
    "permno,DATE,RET,mvel1,mom1m,prc,sic2\n1,20050228,0.02,9,0.1,5,35\n2,20050228,0.03,8,0.2,6,7\n"
)


def test_gkx_pairs_a_row_with_its_own_return(write):
    panel = load(write(GKX), layout="gkx").panel
    assert panel.feature_names == ("mvel1", "mom1m")
    assert targets(panel) == {("1", 200502): 0.02, ("2", 200502): 0.03}


@pytest.mark.parametrize(("feature", "cause"), [("prc", "the future"), ("sic2", "industry code")])
def test_gkx_refuses_columns_that_are_no_characteristics(write, feature, cause):
    with pytest.raises(InputError, match=cause):
        load(write(GKX), layout="gkx", features=["mom1m", feature])


def test_osap_joins_next_months_return_and_this_months_screen(write):
    signals = write("permno,yyyymm,BM,Rare\n1,200501,0.5,\n2,200501,0.7,\n3,200501,0.9,\n")
    rows = [
        "1,20050131,11,1,,,5,2,0.01", "1,20050228,73,1,,,5,1,0.02",
        "2,20050131,73,1,,,5,1,0.03", "2,20050228,11,1,,,5,1,0.04", "3,20050228,11,1,,,5,1,0.05",
    ]  # fmt: skip
    crsp = write(CRSP + "\n".join(rows), "msf.csv")
    panel = load(signals, layout="osap", returns_from=str(crsp)).panel
    assert panel.feature_names == ("bm", "rare")
    assert targets(panel) == {("1", 200502): 0.02}
    assert panel.size.tolist() == [10]


def test_two_files_without_a_shared_id_are_refused(write):
    signals = write("permno,yyyymm,BM\nIBM,200501,0.5\n")
    crsp = write(CRSP + "1,20050131,11,1,,,5,1,0.01\n", "msf.csv")
    with pytest.raises(InputError, match="shares no asset"):
        load(signals, layout="osap", returns_from=str(crsp))


def test_french_reads_the_weighting_asked_for_and_size_from_the_tables_below(write):
    tables = {
        "Average Value Weighted Returns -- Monthly": "200501, 1.50,-99.99\n200502, -2.25, 3.00",
        "Average Equal Weighted Returns -- Monthly": "200501, 2.50,-999\n200502, -4.25, 5.00",
        "Average Value Weighted Returns -- Annual": "  2005, 11.00, 12.00",
        "Number of Firms in Portfolios": "200501, 3, 0\n200502, 4, 2",
        "Average Firm Size": "200501, 10.00,-99.99\n200502, 20.00, 7.00",
    }
    path = write("".join(f"\n  {title}\n,Food ,Soda\n{rows}\n" for title, rows in tables.items()))
    panel = load(path, layout="french", features=["firms"]).panel
    assert targets(panel) == {
        ("Food", 200502): -0.0225, ("Food", 200503): None, ("Soda", 200503): None,
    }  # fmt: skip
    assert panel.size.tolist() == [30, 80, 14]
    equal = load(path, layout="french", derive=True, reading={"weighting": "equal"}).panel
    assert targets(equal)["Food", 200502] == -0.0425


def test_french_refuses_a_daily_file(write):
    rows = "".join(f"200501{day:02d}, 1.50, 2.00\n" for day in range(3, 20))
    with pytest.raises(InputError, match="monthly file"):
        load(write(",Food,Soda\n" + rows), layout="french", derive=True)


def test_factors_read_as_portfolios_are_excess_returns_and_the_rate_is_no_asset(tmp_path):
    path = layouts.write_factors(tmp_path / "factors.csv")
    dataset = load(path, layout="french", derive=True, returns="raw", factors=str(path))
    assert dataset.panel.assets.tolist() == ["HML", "Mkt-RF", "SMB"]
    np.testing.assert_array_equal(dataset.panel.returns[:, 1], dataset.factors["mkt"])


def test_a_jkp_file_filtered_on_its_lead_is_warned_of():
    whole = layouts.as_jkp(layouts.stock_frame(120, 60))
    for frame, expected in ((whole, []), (whole.drop_nulls("ret_exc_lead1m"), ["leak"])):
        findings = load("frame", frame, layout="jkp", features=["value"]).findings
        assert [each.topic for each in findings if each.level == "warning"] == expected


def test_jkp_by_permno_leaves_out_compustats_rows(write):
    text = "permno,eom,ret_exc_lead1m,be_me,obs_main\n,20050131,0.5,1,1\n7,20050131,0.4,2,0\n"
    path = write(text + "7,20050131,0.01,3,1\n8,20050131,0.02,2.5,1\n")
    panel = load(path, layout="jkp").panel
    assert targets(panel) == {("7", 200502): 0.01, ("8", 200502): 0.02}
    assert np.asarray(panel.ranks)[:, 0].tolist() == [1, 0.5]
