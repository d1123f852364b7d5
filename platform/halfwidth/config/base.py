"""What every section of the config shares."""

import datetime as dt
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SparseSection(Section):
    """A study that has no use for a key keeps it out of its manifest and its MLflow parameters."""

    def optional_keys(self) -> Collection[str]:
        """Those that are left out of a dump while they are at their defaults."""
        raise NotImplementedError

    def is_default(self, key: str) -> bool:
        default = type(self).model_fields[key].get_default(call_default_factory=True)
        return bool(getattr(self, key) == default)

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = set(filter(self.is_default, self.optional_keys()))
        return {key: value for key, value in dump(self).items() if key not in unused}


def parse_month(value: Any) -> int:
    if isinstance(value, dt.date):
        return value.year * 12 + value.month - 1
    if str(value).strip()[4:] == ".1":  # what is left of 2005.10 once it has been a number
        raise ValueError(f"{value!r} may be January or October; write it as 2005-01")
    found = re.fullmatch(
        r"(\d{4})(?:[-/.](\d\d?)(?:[-/.]\d\d?)?|(\d\d)(?:\d\d)?)", str(value).strip()
    )
    if not found or not 1 <= int(found[2] or found[3]) <= 12:
        raise ValueError(f"{value!r} is not a month; write it as 2005-01")
    return int(found[1]) * 12 + int(found[2] or found[3]) - 1


def config_folder(info: ValidationInfo) -> Path:
    """The folder that relative paths start from: the config file's, else the working one."""
    return Path((info.context or {}).get("folder", Path.cwd()))


def _resolve_path(path: Path, info: ValidationInfo) -> Path:
    try:
        return (config_folder(info) / path.expanduser()).resolve()
    except (RuntimeError, OSError) as error:  # an unknown ~user, or links in a circle
        raise ValueError(f"{path} cannot be followed ({error}); write it in full") from None


def resolve_plugin(use: str, info: ValidationInfo) -> str:
    file, _, name = use.rpartition(":")
    return f"{_resolve_path(Path(file), info)}:{name}" if file.endswith(".py") else use


# Written as 2005-01, held as an index (see halfwidth.core.months).
Month = Annotated[
    int,
    BeforeValidator(parse_month),
    PlainSerializer(lambda index: f"{index // 12:04d}-{index % 12 + 1:02d}", return_type=str),
]
ConfigPath = Annotated[Path, AfterValidator(_resolve_path)]
# A registered name, package.module:Name, or file.py:Name with the file made absolute.
PluginName = Annotated[str, AfterValidator(resolve_plugin)]


class OpenSection(SparseSection):
    """A section in which a user's class can take the place of the built-in one."""

    use: PluginName | None = None
    """A class of your own for this section, as ``file.py:Name`` or ``package.module:Name``."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The arguments with which the class in ``use`` is built."""

    @model_validator(mode="after")
    def _parameters_have_a_plugin(self) -> Self:
        if self.parameters and self.use is None:
            raise ValueError("parameters go with use: file.py:Name or package.module:Name")
        return self
