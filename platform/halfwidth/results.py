"""A finished run, read from its folder."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl


@dataclass(frozen=True)
class Results:
    folder: Path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        manifest: dict[str, Any] = json.loads((self.folder / "manifest.json").read_text("utf-8"))
        return manifest

    def table(self, name: str) -> pl.DataFrame:
        """Any table of the run folder, by its file's stem."""
        return pl.read_parquet(self.folder / f"{name}.parquet")

    @property
    def forecasts(self) -> pl.DataFrame:
        return self.table("forecasts")

    @property
    def weights(self) -> pl.DataFrame:
        return self.table("weights")

    @property
    def returns(self) -> pl.DataFrame:
        return self.table("returns")

    @property
    def metrics(self) -> pl.DataFrame:
        return self.table("metrics")

    @property
    def alphas(self) -> pl.DataFrame:
        return self.table("alphas")


def open_run(folder: str | Path) -> Results:
    return Results(Path(folder).resolve())
