"""What the layouts share in reading ``data.keep``."""

from collections.abc import Collection, Iterable, Sequence

import polars as pl

from halfwidth.config.data import DataConfig, KeptAs
from halfwidth.core.errors import InputError, did_you_mean
from halfwidth.core.findings import Finding, some
from halfwidth.data.files.table import normalise
from halfwidth.data.observations import KEYS, Kept


class UnknownColumnError(InputError):
    """Carries its parts, so that the message can be made again for two files."""

    def __init__(self, name: str, label: str, columns: Sequence[str]) -> None:
        super().__init__(
            f"data.keep: there is no column {name!r} in {label}.{did_you_mean(name, columns)} "
            f"The columns are {some(columns, 20)}."
        )
        self.name, self.label, self.columns = name, label, columns

    def __reduce__(self) -> tuple[type, tuple[str, str, Sequence[str]]]:
        return type(self), (self.name, self.label, self.columns)


def kept_names(config: DataConfig) -> list[str]:
    return [normalise(name) for name in config.keep]


def require_columns(names: Iterable[str], label: str, columns: Sequence[str]) -> None:
    for name in names:
        if name not in columns:
            raise UnknownColumnError(name, label, columns)


def kind_given(config: DataConfig, name: str) -> KeptAs | None:
    return next((kind for key, kind in config.keep_as.items() if normalise(key) == name), None)


def slot(name: str) -> str:
    """A kept column's name in a layout's table, apart from ``size``, ``price`` and the like."""
    return f"{name} (data.keep)"


def kept_in(
    frame: pl.DataFrame, names: Iterable[str], ahead: Collection[str | None] = ()
) -> dict[str, Kept]:
    """``ahead`` are the columns that belong to the month after their row's."""
    return {
        name: Kept(frame.select(*KEYS, value=pl.lit(frame[slot(name)])), name in ahead)
        for name in names
    }


def without_kept(
    default: Iterable[str], kept: Collection[str]
) -> tuple[tuple[str, ...], list[Finding]]:
    """A layout's default features, less the kept columns."""
    names = tuple(default)
    taken = [name for name in names if name in kept]
    message = (
        f"data.keep takes these out of the default features: {some(taken)}. To have a column as "
        "both, list it in data.features too."
    )
    findings = [Finding("note", "features", message)] if taken else []
    return tuple(name for name in names if name not in kept), findings
