"""What the user must know about how market impact was priced."""

import polars as pl

from halfwidth.core.findings import Finding, some

# The square-root law was measured on orders of up to about this share of the volume.
MOST_MEASURED_PARTICIPATION = 0.25


def participation_findings(returns: pl.DataFrame) -> list[Finding]:
    """``returns`` has all the strategies' rows of returns.parquet."""
    share = pl.col("participation")
    strategies = returns.group_by("strategy", maintain_order=True).agg(
        months=pl.len(),
        beyond=(share > MOST_MEASURED_PARTICIPATION).sum(),
        most=share.max(),
        gaps=pl.col("impact_gaps").sum(),
    )
    rows, findings = strategies.rows(named=True), []
    large = [
        f"{row['strategy']} in {row['beyond']:,} of {row['months']:,} months (up to "
        f"{_share(row['most'])})"
        for row in rows
        if row["beyond"]
    ]
    if large:
        message = (
            f"Some trades are over {MOST_MEASURED_PARTICIPATION:.0%} of their asset's volume, so "
            "their market impact is an extrapolation, and they may not be possible at all. Lower "
            "costs.impact.capital, choose a more liquid universe, or set an optimiser's "
            f"constraints.max_participation. They are those of {some(large)}."
        )
        findings.append(Finding("warning", "costs", message))
    if gaps := [f"{row['gaps']:,} of {row['strategy']}" for row in rows if row["gaps"]]:
        message = (
            "costs.impact: these trades were priced by a stand-in, since the asset had no volume "
            f"or volatility that month, or had left the data: {some(gaps)}. impact_gaps in "
            "returns.parquet counts them by month."
        )
        findings.append(Finding("note", "costs", message))
    return findings


def _share(share: float) -> str:
    return f"{share:.0%}" if share < 10 else f"{share:,.0f} times"
