"""Text encodings: what a file marks is honoured, and a code page is never guessed."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """From a byte-order mark, or from the zero in every other byte of unmarked UTF-16."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:400:2], head[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return name
    return None


def choose_encoding(head: bytes, configured: str | None) -> str:
    """The configured code page serves every file of a run, so it yields to evident UTF-8."""
    if marked := marked_encoding(head):
        return marked
    if configured is None or configured.lower().replace("_", "-").startswith(("utf-16", "utf16")):
        return "utf-8"
    if head.isascii():
        return configured
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return configured
    return "utf-8"


def is_undecoded(text: str) -> bool:
    """Whether ``surrogateescape`` had to keep bytes that the encoding does not have."""
    return not text.isascii() and any("\udc80" <= letter <= "\udcff" for letter in text)


def readable(text: str) -> str:
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def encoding_advice(reading_key: str) -> str:
    return (
        f"Set {reading_key}.encoding to the file's code page (cp1252 in Western Europe and the "
        "Americas; cp1251, gbk, cp932, cp949, ...), or save the file as UTF-8."
    )
