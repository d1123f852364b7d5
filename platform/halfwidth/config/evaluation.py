"""The ``evaluation`` section."""

from halfwidth.config.base import Section


class EvaluationConfig(Section):
    benchmark: str | None = None
