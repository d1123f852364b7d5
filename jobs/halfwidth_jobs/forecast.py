"""``halfwidth forecast``"""

from pathlib import Path
from typing import Annotated, cast

import typer

from halfwidth_jobs import options


def forecast(
    config: options.Config,
    holdings: Annotated[
        Path | None,
        typer.Option(help="What you hold now: a table of asset and weight, shares or money."),
    ] = None,
    holdings_in: Annotated[
        str | None,
        typer.Option(help="weight, shares or money. Default: as the holdings' columns are named."),
    ] = None,
    capital: Annotated[
        float | None,
        typer.Option(
            help="Your positions and cash together, for trades in money. Default: the value of "
            "holdings that list their cash, else costs.impact.capital."
        ),
    ] = None,
    prices: Annotated[
        Path | None, typer.Option(help="A table of asset and price, for trades in shares.")
    ] = None,
    price_column: Annotated[
        str | None,
        typer.Option(help="The column of --prices to use or, without that, one of data.keep."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder; beside the backtest's, to reuse its work. Default: in runs."
        ),
    ] = None,
    workers: options.Workers = None,
    address: options.Address = None,
    overrides: options.Overrides = None,
    overwrite: options.Overwrite = False,
    ignore_memory: options.IgnoreMemory = False,
) -> None:
    """Forecasts, target weights and trades for the month after the data ends."""
    import halfwidth
    from halfwidth.core.errors import raise_failures
    from halfwidth.data.holdings import Measure

    targets = halfwidth.next_month(
        config, out, holdings=holdings, holdings_in=cast(Measure | None, holdings_in),
        capital=capital, prices=prices, price_column=price_column, workers=workers,
        address=address, overrides=overrides or (), overwrite=overwrite,
        ignore_memory=ignore_memory,
    )  # fmt: skip
    raise_failures(targets.failures)
