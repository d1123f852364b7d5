"""The names of columns, as files and configs write them."""

import unicodedata


def tidy(name: object) -> str:
    """A name without padding or invisible marks, with its accents composed."""
    return unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").strip()


def normalise(name: object) -> str:
    """The form in which column names are compared."""
    return tidy(name).casefold()
