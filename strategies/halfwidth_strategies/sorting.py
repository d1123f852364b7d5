"""What the strategies that sort by forecast have in common."""


def column_needs(within: str | None) -> tuple[str, ...]:
    return () if within is None else (within,)


def describe_top(k: int, within: str | None, *, at_most: bool = False) -> str:
    if k == 1:
        where = "" if within is None else f" in the largest {within} group"
        return f"the asset with the highest forecast{where}"
    count = f"up to {k:,}" if at_most else f"the {k:,} assets"
    if within is None:
        return f"{count} with the highest forecasts, in equal amounts"
    return (
        f"{count} with the highest forecasts within their {within} groups, in equal amounts, "
        "taking from each group in proportion to its number of assets"
    )


def describe_test(fdr: float, procedure: str) -> str:
    dependence = " under any dependence" if procedure == "by" else ""
    return f"at a false-discovery rate of {100 * fdr:g}%{dependence}"
