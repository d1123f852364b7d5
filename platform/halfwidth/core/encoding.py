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


def choose_encoding(head: bytes, configured: str | None) -> tuple[str, str]:
    """With a remark on the key, if the file calls it into doubt.

    The key serves every file of a run, so it yields to a file that cannot be in that encoding.
    """
    marked = marked_encoding(head)
    if configured is None:
        return marked or "utf-8", ""
    name = codecs.lookup(configured).name
    if marked:
        agrees = marked.startswith(name[:6].rstrip("-"))
        return marked, "" if agrees else f"is {configured}, but the file is marked as {marked}."
    if name.startswith(("utf-16", "utf-32")):
        is_wide = b"\0" in head  # a separator or a line's end has a zero byte
        order = "" if name.endswith("e") else "-le" if head.find(b"\n\0") % 2 == 0 else "-be"
        return (name + order, "") if is_wide else ("utf-8", f"is {configured}, but this is UTF-8.")
    if head.isascii() or name.startswith("utf-8") or (text := _decoded(head, "utf-8")) is None:
        return configured, ""
    if _decoded(head, configured) is None or _is_shorter_in(text, configured):
        return "utf-8", f"is {configured}, but this file is UTF-8, and is read so."
    return configured, f"is {configured}, and is used, though the file is also valid UTF-8."


def _decoded(head: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return None


def _is_shorter_in(text: str, encoding: str) -> bool:
    """True of the code page's own letters saved as UTF-8, and of no bytes valid by accident."""
    try:
        return len(text.encode(encoding)) < len(text.encode())
    except UnicodeEncodeError:
        return False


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
