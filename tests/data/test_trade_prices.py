"""Holdings in money and shares, and the prices that go with them."""

import polars as pl
import pytest

from halfwidth import InputError
from halfwidth.config.reading import ReadingConfig
from halfwidth.core.months import month_index
from halfwidth.data.holdings import read_holdings
from halfwidth.data.trade_prices import Prices, first_prices, read_prices


def warnings(findings):
    return " ".join(each.message for each in findings if each.level == "warning")


@pytest.fixture
def holdings(tmp_path):
    def read(text, measure=None, with_prices=False):
        (path := tmp_path / "held.csv").write_text(text, "utf-8")
        findings = []
        table = read_holdings(path, ReadingConfig(), findings, measure, with_prices)
        return table.to_dict(as_series=False), warnings(findings)

    return read


@pytest.fixture
def prices(tmp_path):
    def read(text, column=None):
        (path := tmp_path / "prices.csv").write_text(text, "utf-8")
        findings = []
        found = read_prices(path, ReadingConfig(), column, month_index(2024, 1), findings)
        return dict(found.table.rows()), warnings(findings)

    return read


def test_a_brokers_export(holdings):
    text = (
        "Positions of 2 January\nAccount,Symbol,Quantity,Last Price,Market Value ($),Gain (%)\n"
        'IRA,NA,"1,200",$10.50,"$12,600.00",3%\nTaxable,NA,0.5,$10.50,$5.25,1%\n'
        'IRA,007,(40),$25.00,"($1,000.00)",2%\nIRA,Cash & Money Market,--,--,"$3,000.00",--\n'
    )
    assert holdings(text) == (
        {
            "asset": ["007", "Cash & Money Market", "NA"],
            "shares": [-40, None, 1200.5],
            "money": [-1000, 3000, 12605.25],
            "price": [25, None, 10.5],
        },
        "",
    )


def test_the_measure_is_told_by_a_name_or_by_the_flag(holdings):
    assert holdings("asset;value\nA;1.500,5\n")[0] == {"asset": ["A"], "money": [1500.5]}
    for measure in ("weight", "shares", "money"):
        assert holdings("asset,amount\nA,1\n", measure)[0] == {"asset": ["A"], measure: [1]}
    every = "asset,weight,shares,value\nA,0.5,3,300\n"
    assert holdings(every) == ({"asset": ["A"], "weight": [0.5]}, "")
    assert "--holdings-in shares" in holdings(every, with_prices=True)[1]
    assert holdings(every, "money")[0] == {"asset": ["A"], "money": [300]}


def test_a_price_beside_weights_is_read_only_when_it_is_wanted(holdings):
    assert list(holdings("asset,weight,price\nA,0.5,ask\n")[0]) == ["asset", "weight"]
    assert holdings("asset,weight,price\nA,0.5,7\n", with_prices=True)[0]["price"] == [7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,amount\nA,500\n", "could be weights, shares or money"),
        ("asset,stake\nA,500\n", "no weight, shares or money column"),
        ("asset,value (%)\nA,50\n", "no weight, shares or money column"),
        ("asset,value\nA,0.6\nB,0.4\n", "as weights would"),
        ("asset,value\nA,60\nB,40\n", "as weights would"),
        ("asset,shares\nA,60%\n", "line 2.*% sign"),
        ("asset,shares\nA,5\nB,\n", "line 3.*is empty"),
        ("asset,shares\nA,5\nA,5\n", "'A' is on lines 2 and 3"),
        ("asset,shares,value\nA,5,600\nB,1,400\nTotal,,1000\n", "line 4.*sum of the other rows"),
        ("asset,side,shares\nA,long,5\nB,short,5\n", "line 3.*marks a short position"),
        ("asset,shares,value\nA,-5,600\n", "line 2.*sign of the shares"),
        ("asset,value,currency\nA,600,USD\nB,500,EUR\n", "2 currencies"),
        ("lot,asset,shares,price\n1,A,5,10\n2,A,5,12\n", "different prices on lines 2 and 3"),
        ('asset,shares\nA,"1,200"\n', "decimal mark or a thousands separator"),
    ],
)
def test_amounts_that_could_be_misread_are_refused(holdings, text, message):
    with pytest.raises(InputError, match=message):
        holdings(text)


def test_the_price_as_traded_wins_and_an_adjusted_one_is_named(prices):
    both = "Ticker,Adj Close,Close\nA,9,10\n"
    assert prices(both) == ({"A": 10}, "")
    for found, said in (prices(both, "adj close"), prices("Ticker,Adj Close\nA,9\n")):
        assert found == {"A": 9}
        assert "'Adj Close'. A price that is adjusted" in said


def test_a_price_of_zero_or_less_is_none(prices):
    found, said = prices("asset,price\nA,10\nB,0\nC,-4\nD,\nA,10\n")
    assert found == {"A": 10}
    assert "counts as none, for B, C." in said


def test_the_latest_price_is_used_and_an_old_one_is_named(prices):
    found, said = prices("date,asset,price\n2023-12-29,A,11\n2023-12-28,A,10\n2023-12-01,B,5\n")
    assert found == {"A": 11, "B": 5}
    assert said.endswith("old for trades in 2024-01: B (2023-12-01).")
    assert "A (2023-11-30)" in prices("date,asset,price\n2023-11-30,A,11\n")[1]


@pytest.mark.parametrize(
    "text",
    [
        "Date,A,B\n2023-12-28,10,5\n2023-12-29,11,\n",
        "Price,Adj Close,Adj Close,Close,Close\nTicker,A,B,A,B\nDate,,,,\n"
        "2023-12-28,9,4,10,5\n2023-12-29,10,,11,\n",
    ],
    ids=["wide", "yfinance"],
)
def test_a_history_of_prices_gives_its_last(prices, text):
    found, said = prices(text)
    assert found == {"A": 11, "B": 5}
    assert "Check that it is as traded" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,price\nA,10\nA,11\n", "'A' has different prices on lines 2 and 3"),
        ("date,price\n2023-12-29,10\n", "no asset column"),
        ("asset,bid\nA,10\n", "no price column"),
        ("asset,price\nA,0\n", "no asset has a price"),
        ("asset,price\n", "no asset has a price"),
        ("asset,price,date\nA,1,2023-12-29\nB,2,\n", "line 3.*is empty"),
        ("asset,price,currency\nA,10,USD\nB,1100,GBp\n", "2 currencies"),
    ],
)
def test_prices_that_could_be_misread_are_refused(prices, text, message):
    with pytest.raises(InputError, match=message):
        prices(text)


def test_later_sources_fill_gaps_and_check_the_first():
    first = Prices("One", pl.DataFrame({"asset": ["A", "B"], "price": [10.0, 20.0]}))
    second = Prices("Two", pl.DataFrame({"asset": ["A", "B", "C"], "price": [10.5, 40.0, 7.0]}))
    findings = []
    assert dict(first_prices([first, second], findings).rows()) == {"A": 10, "B": 20, "C": 7}
    assert "for B. One gives 20 for B, which is used. Two gives 40." in warnings(findings)
