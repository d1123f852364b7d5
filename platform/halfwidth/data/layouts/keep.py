"""What the layouts share in reading ``data.keep``."""

from collections.abc import Iterable, Sequence

import polars as pl

from halfwidth.config.data import DataConfig
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.core.names import normalise
from halfwidth.data.files.raw_kinds import settle
from halfwidth.data.files.source import Cells
from halfwidth.data.observations import KEYS, Kept


class UnknownColumnError(InputError):
    """Keeps its parts, so that the message can be made again for two files."""

    def __str__(self) -> str:
        name, label, columns = self.args
        choice = f"You can keep {some(columns, 20)}" if columns else "It has none to keep"
        return (
            f"data.keep: there is no column {name!r} in {label}.{did_you_mean(name, columns)} "
            f"{choice}."
        )


def kept_names(config: DataConfig) -> list[str]:
    return [normalise(name) for name in config.keep]


def require_kept(config: DataConfig, label: str, columns: Sequence[str]) -> None:
    for name in kept_names(config):
        if name not in columns:
            raise UnknownColumnError(name, label, columns)


def slot(name: str) -> str:
    """A kept column's name in a layout's table, apart from ``size``, ``price`` and the like."""
    return f"{name} (data.keep)"


def settled(raw: Cells, month: pl.Series, config: DataConfig) -> pl.Series:
    """A column of ``read_raw`` as numbers or text."""
    name = normalise(raw.name)
    given = {normalise(key): kind for key, kind in config.keep_as.items()}.get(name)
    return settle(raw, month, given)


def kept_in(frame: pl.DataFrame, config: DataConfig) -> Kept:
    """The file's own column; else the one that the layout made under that name."""
    return {
        name: frame.select(KEYS).with_columns(
            value=frame[slot(name) if slot(name) in frame else name]
        )
        for name in kept_names(config)
    }


def without_kept(
    default: Iterable[str], config: DataConfig
) -> tuple[tuple[str, ...], list[Finding]]:
    """A layout's default features, less the kept columns."""
    names, kept = list(default), kept_names(config)
    taken = [name for name in names if name in kept]
    message = (
        f"data.keep takes these out of the default features: {some(taken)}. To have a column as "
        "both, list it in data.features too."
    )
    findings = [Finding("note", "features", message)] if taken else []
    return tuple(name for name in names if name not in kept), findings
