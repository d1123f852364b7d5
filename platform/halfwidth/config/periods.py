"""``evaluation.periods``: stretches of the test that the user names."""

from halfwidth.config.base import Month, Section


class Period(Section):
    """Both months are inclusive. Without one, it reaches to that end of the test."""

    start: Month | None = None
    """The period's first month. By default it is the test's first."""
    end: Month | None = None
    """The period's last month. By default it is the test's last."""

    def within(self, test: range) -> range:
        """Those of the test's months that it covers."""
        start = test.start if self.start is None else max(self.start, test.start)
        return range(start, test.stop if self.end is None else min(self.end + 1, test.stop))
