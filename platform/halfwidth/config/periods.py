"""``evaluation.periods``: stretches of the test that the user names."""

from halfwidth.config.base import Month, Section


class Period(Section):
    """Both months are inclusive. Without one, it reaches to that end of the test."""

    start: Month | None = None
    end: Month | None = None
