"""Where the class of a model or of a kind of error comes from. A Plugin is such a source too."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Protocol

from halfwidth.core.findings import Finding
from halfwidth.core.fingerprint import code_key
from halfwidth.core.plugins import Plugin
from halfwidth.core.plugins.instances import Buildable, class_of, is_instance


class Source(Buildable, Protocol):
    @property
    def version(self) -> str:
        """It changes with the arithmetic."""


@dataclass(frozen=True)
class BuiltIn:
    value: type

    @property
    def version(self) -> str:
        return code_key(self.value)

    def load(self) -> Any:
        return self.value

    def instance(self) -> None:
        return None


@dataclass(frozen=True)
class InMemory:
    """An object with no version, such as a user's own in a call that caches nothing."""

    value: Any
    version: str = ""

    def load(self) -> Any:
        return class_of(self.value)

    def instance(self) -> Any:
        return deepcopy(self.value) if is_instance(self.value) else None


def source_findings(*sources: Source | None) -> list[Finding]:
    """What the cache's keys may miss of these."""
    plugins = [source for source in sources if isinstance(source, Plugin)]
    return [finding for plugin in plugins for finding in plugin.findings(strict=False)]
