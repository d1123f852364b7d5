"""Keeping passwords and tokens out of what users see and share."""

import os
import re
from base64 import b64encode
from urllib.parse import quote, unquote

MASK = "***"

_SECRET_WORD = r"(?:password|passwd|pwd|secret|token|signature|api_?key|access_?key)"
# PWD and OLDPWD are the shell's working folders.
_SECRET_VARIABLE = re.compile(rf"^(?!(?:OLD)?PWD$).*{_SECRET_WORD}$", re.IGNORECASE)
# Greedy up to the last @, because passwords often hold an unescaped one, or a / or a #.
_CREDENTIALS = re.compile(r"(?<=://)(?:([^\s:/]*):(\S*)|([^\s/]*))@")
_QUERY = re.compile(rf"([?&;][\w.-]*{_SECRET_WORD}=)([^\s&'\"]+)", re.IGNORECASE)
_HEADER = re.compile(r"(authorization['\"]?[:=] *['\"]?(?:bearer|basic) +)[^\s'\"]+", re.IGNORECASE)


def redact(text: str) -> str:
    """The text without credentials in addresses or headers, and without the environment's."""
    text = _CREDENTIALS.sub(f"{MASK}@", text)
    text = _QUERY.sub(rf"\1{MASK}", text)
    text = _HEADER.sub(rf"\1{MASK}", text)
    for secret in sorted(_known_secrets(), key=len, reverse=True):
        # A short one is masked as a whole word only: a password "a" must not shred the message.
        edge = r"\b" if len(secret) < 6 and secret.isalnum() else ""
        text = re.sub(edge + re.escape(secret) + edge, MASK, text)
    return text


def one_line(text: str) -> str:
    """A server's or a library's words, fit to stand in a sentence on a terminal."""
    line = " ".join(redact(text).split())[:400].rstrip(".")
    return "".join(filter(str.isprintable, line))


def _known_secrets() -> set[str]:
    """Every form in which a server or a library might echo a secret of ours."""
    secrets = {value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)}
    uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    secrets.update(match[2] for match in _QUERY.finditer(uri))
    logins = [(os.getenv("MLFLOW_TRACKING_USERNAME"), os.getenv("MLFLOW_TRACKING_PASSWORD"))]
    if found := _CREDENTIALS.search(uri):
        password = found[2] or found[3] or found[1] or ""
        # A URL parser that trips over an unescaped character quotes the pieces around it.
        secrets.update([password, *re.split(r"[/?#@]", password)])
        logins.append((unquote(found[1] or ""), unquote(password)))
    for user, word in logins:
        if user and word:
            secrets.add(b64encode(f"{user}:{word}".encode()).decode())
    forms = {form for value in secrets for form in (value, unquote(value), quote(value, safe=""))}
    return {form for form in forms if form.strip()}
