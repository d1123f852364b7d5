"""What a piece of work really runs, and what really went into its key."""

import gc
import re
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace

import xxhash

from halfwidth.core import fingerprint
from halfwidth.core.fingerprint.closure import Closure
from halfwidth.core.fingerprint.libraries import numerical, versions

_KEYS = fingerprint.__name__
# They make keys, or hand over a class that has a key of its own.
_NO_ARITHMETIC = (_KEYS, "halfwidth.core.plugins", "halfwidth.forecast.source")


@dataclass
class Trace:
    functions: set = field(default_factory=set)  # Halfwidth's, as (module, line, name)
    libraries: set = field(default_factory=set)  # those that they called

    def add(self, other):
        self.functions |= other.functions
        self.libraries |= other.libraries

    @contextmanager
    def recording(self):
        seen, before = set(), sys.gettrace()

        def on_call(frame, *_):
            if (call := (frame.f_code, frame.f_back and frame.f_back.f_code)) not in seen:
                seen.add(call)
                self._note(frame)

        gc.disable()  # its callbacks would seem to be called by whatever they interrupt
        threading.settrace(on_call)
        sys.settrace(on_call)
        try:
            yield
        finally:
            sys.settrace(before)
            threading.settrace(before)
            gc.enable()

    def _note(self, frame):
        stack = [frame]
        while stack[-1].f_back and stack[-1].f_code.co_name != "<module>":
            stack.append(stack[-1].f_back)
        modules = [each.f_globals.get("__name__") or "" for each in stack]
        importing = stack[-1].f_back and "importlib" in stack[-1].f_back.f_code.co_filename
        if importing or any(name.startswith(_NO_ARITHMETIC) for name in modules):
            return
        if modules[0].startswith("halfwidth."):
            if frame.f_code.co_filename.endswith(".py"):  # not a dataclass's own methods
                code = frame.f_code
                self.functions.add((modules[0], code.co_firstlineno, code.co_qualname))
        elif modules[1:] and modules[1].startswith("halfwidth."):
            self.libraries.update(numerical(modules[:1]))


class Ingredients:
    """Remembers all that is hashed, so that a key can be taken apart again."""

    def __init__(self, monkeypatch):
        self._parts, self._closures = {}, {}
        hashing = SimpleNamespace(xxh3_128=lambda: _Hasher(self._parts))
        monkeypatch.setattr("halfwidth.core.digest.xxhash", hashing)
        monkeypatch.setattr(fingerprint, "summary", self._summary)
        for name, module in list(sys.modules.items()):
            if name.startswith("halfwidth.") and not name.startswith(_KEYS):
                for value in vars(module).values():
                    if hasattr(value, "cache_clear"):
                        value.cache_clear()

    def _summary(self, names, messages):
        if (names, messages) not in self._closures:
            closure = Closure(names, messages)
            self._closures[names, messages] = closure, closure.summary()
        return self._closures[names, messages][1]

    def text(self, key):
        found, waiting = {}, [key[-32:]]
        for each in waiting:
            if each not in found:
                found[each] = self._parts.get(each, "")
                waiting += re.findall(r'(?<=")[0-9a-f]{32}(?=")|(?<=-)[0-9a-f]{32}', found[each])
        return " ".join(found.values())

    def missing(self, key, trace):
        """The functions and libraries in the trace that could change without changing the key."""
        text, lines = self.text(key), set()
        for closure, summary in self._closures.values():
            assert summary.complete
            for definition, piece in closure.pieces.items() if summary.hash in text else ():
                for each in piece.statements:
                    first = min(
                        node.lineno for node in [each, *getattr(each, "decorator_list", ())]
                    )
                    lines |= {(definition.module, n) for n in range(first, each.end_lineno + 1)}
        functions = {f"{m}.{name}" for m, line, name in trace.functions if (m, line) not in lines}
        installed = {name: versions([name])[name] for name in trace.libraries}
        return functions | {name for name, at in installed.items() if at and at not in text}


class _Hasher:
    def __init__(self, parts):
        self._real, self._parts, self._text = xxhash.xxh3_128(), parts, ""

    def update(self, data):
        self._real.update(data)
        if isinstance(data, bytes) and data[:1] in b'"[{':  # JSON, and no file's content
            self._text += data.decode("latin-1")

    def hexdigest(self):
        self._parts[self._real.hexdigest()] = self._text
        return self._real.hexdigest()
