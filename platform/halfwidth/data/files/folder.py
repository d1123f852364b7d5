"""Several files as one table: a file for each year, say, or Parquet's partitions."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from halfwidth.config.reading import DecimalMark
from halfwidth.core.errors import InputError
from halfwidth.core.names import normalise
from halfwidth.data.files.source import ROW, Source

_ROWS_OF_A_FILE = 1 << 36


class FolderSource(Source):
    """The files in the order given. A row's number also says which file it is in."""

    def __init__(self, folder: Path, parts: Mapping[Path, Source]) -> None:
        self.label, self._parts = str(folder), list(parts.values())
        self._partitions = [_partition_values(file, folder) for file in parts]
        names: dict[str, str] = {}
        for part, partition in zip(self._parts, self._partitions, strict=True):
            names |= {normalise(name): name for name in [*part.names, *partition]}
        self.names = list(names.values())
        self.point_is_usual = all(part.point_is_usual for part in self._parts)

    def batches(
        self,
        positions: Sequence[int],
        numeric: Collection[int] = (),
        mark: DecimalMark | None = None,
    ) -> Iterator[pl.DataFrame]:
        for number, part in enumerate(self._parts):
            own, constants = self._find(number, positions)
            its_numeric = [own[at] for at in numeric if at in own]
            for batch in part.batches(list(own.values()) or [0], its_numeric, mark):
                yield self.numbered(batch, number).select(
                    *(pl.col(str(own[at])).alias(str(at)) if at in own else constants[at]
                      for at in positions),
                    ROW,
                )  # fmt: skip
            self.remarks.update(part.remarks)

    @staticmethod
    def numbered(frame: pl.DataFrame, part: int) -> pl.DataFrame:
        return frame.with_columns(pl.col(ROW) + part * _ROWS_OF_A_FILE)

    def value_labels(self, position: int, row: int) -> Mapping[float, str]:
        number = row // _ROWS_OF_A_FILE
        own, _ = self._find(number, [position])
        return self._parts[number].value_labels(own[position], row) if own else {}

    def place(self, row: int) -> str:
        return self._parts[row // _ROWS_OF_A_FILE].place(row % _ROWS_OF_A_FILE)

    def name_rows(self, one: int, other: int) -> str:
        return f"the rows at {self.place(one)} and {self.place(other)}"

    def _find(
        self, number: int, positions: Sequence[int]
    ) -> tuple[dict[int, int], dict[int, pl.Expr]]:
        """Where one file has each column; or else the value that its folder's name gives."""
        part = self._parts[number]
        names = [normalise(name) for name in part.names]
        places, counts = {name: at for at, name in enumerate(names)}, Counter(names)
        partition = {normalise(key): value for key, value in self._partitions[number].items()}
        own, constants = {}, {}
        for at in positions:
            name = normalise(self.names[at])
            if name and counts[name] > 1:
                raise InputError(f"{part.label}: two columns are named {name!r}. Rename one.")
            if name in places:
                own[at] = places[name]
            elif name in partition or not name:
                constants[at] = pl.lit(partition.get(name), pl.String).alias(str(at))
            else:
                raise InputError(
                    f"{part.label}: has no column {name!r}, though other files in the folder have. "
                    "Keep only the parts of one table in the folder."
                )
        return own, constants


def parts_of_one_table(sources: Mapping[Path, Source], expect: Sequence[str]) -> list[Path]:
    """The files that have the expected names of the most usual header, or else all of its names."""
    wanted = set(map(normalise, expect))
    headers = {path: frozenset(map(normalise, each.names)) - {""} for path, each in sources.items()}
    counts = Counter(headers.values())
    usual = max(counts, key=lambda names: (min(len(names & wanted), 2), counts[names], len(names)))
    needed = usual & wanted or usual
    return [
        path
        for path, names in headers.items()
        if needed <= names and 2 * len(names & usual) > min(len(usual), len(names) + 1)
    ]


def _partition_values(file: Path, root: Path) -> dict[str, str | None]:
    """The columns in folder names such as ``year=2005``. They stay text, as ids must."""
    folders = file.relative_to(root).parts[:-1]
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}
