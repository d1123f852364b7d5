"""Each way in which Python code can reach other code. A case is two modules, with one edit."""

import re

import pytest

from support.copies import Copy

USES = "from HERE.other import value\ndef root(): return value"
CALLS = "from HERE.other import value\ndef root(): return value()"
TAKES = "from HERE.other import Given\ndef root(given: Given): return given.value()"
CLASS = "class Given:\n def value(self): return <1|2>"
SETTINGS = "from pydantic import BaseModel, Field\nclass Given(BaseModel):\n "
BUILDS = "from HERE.other import Given\ndef root(): return Given()"

# In ``<old|new>`` is the edit.
CHANGES = {
    "constant": (USES, "value = <1|2>"),
    "type of a constant": (USES, "value = <1|1.0>"),
    "constant behind another": (USES, "base = <1|2>\nvalue = 2 * base"),
    "constant set twice": (USES, "value = 1\nvalue += <1|2>"),
    "table filled later": (USES, "value = {}\nvalue['a'] = <1|2>"),
    "conditional definition": (USES, "if 1: value = <1|2>"),
    "global": (USES, "value = 0\ndef reset():\n global value\n value = <1|2>"),
    "which of a pair": ("from HERE.other import <a|b> as c\ndef root(): return c", "a, b = 1, 2"),
    "which library function": (CALLS, "from numpy import <sin|cos> as value"),
    "default": (CALLS, "K = <1|2>\ndef value(K=K): return K"),
    "order of parameters": (CALLS, "def value(<a, b|b, a>): return a - b"),
    "indentation": (CALLS, "def value(a):\n if a:\n  a += 1\n< |  >a *= 2"),
    "hidden by a comprehension": (CALLS, "k = <1|2>\ndef value(): return [k for k in ()], k"),
    "hidden by an inner function": (CALLS, "k = <1|2>\ndef value(): return (lambda k: k), k"),
    "decorator": (CALLS, "def wrap(f): return <1|2>\n@wrap\ndef value(): pass"),
    "registry": (USES, "value = []\ndef add(f): value.append(f)\n@add\ndef f(): return <1|2>"),
    "by globals": (CALLS, "k = <1|2>\ndef value(): return globals()['k']"),
    "condition of an error": (CALLS, "def value(a):\n if a == <1|2>: raise ValueError('No.')"),
    "data in an error": (CALLS, "def value(): raise StopIteration(<1|2>)"),
    "import in a function": ("def root():\n from HERE.other import k\n return k", "k = <1|2>"),
    "import of a module": ("from HERE import other\ndef root(): return other.k", "k = <1|2>"),
    "module as a value": ("from HERE import other\ndef root(): return vars(other)", "k = <1|2>"),
    "dotted import": ("import HERE.other\ndef root(): return HERE.other.k", "k = <1|2>"),
    "star import": ("from HERE.other import *\ndef root(): return k", "k = <1|2>"),
    "import by name": ("def root(): return __import__('HERE.other')", "k = <1|2>"),
    "method of an argument": (TAKES, CLASS),
    "in quotes": (TAKES.replace(": Given", ": 'list[Given]'"), CLASS),
    "inherited": (TAKES, CLASS.replace("Given", "Base") + "\nclass Given(Base): pass"),
    "of a field": (TAKES, CLASS.replace("Given", "Part") + "\nclass Given: part: Part"),
    "through an alias": (TAKES, CLASS.replace("Given", "One") + "\nGiven = One | None"),
    "method of settings": (TAKES, SETTINGS + "def value(self): return <1|2>"),
    "default of settings that it builds": (BUILDS, SETTINGS + "k: int = Field(<1|2>)"),
}
KEEPS = {
    "unused neighbour": (USES, "value = 1\nunused = <1|2>"),
    "neighbour of a pair": (USES, "value, b = 1, 2\nunused = <1|2>"),
    "hidden by a parameter": (CALLS, "k = <1|2>\ndef value(k): return k"),
    "annotation": (CALLS, "def value(a: <int|float>): return a"),
    "message": (CALLS, "def value(a): raise ValueError(f'<Bad|Wrong>: {a}' + '.')"),
    "message of an assertion": (CALLS, "def value(a): assert a, '<Bad|Wrong>'"),
    "description": (BUILDS, SETTINGS + "k: int = Field(1, description='<A|B>')"),
    "settings, which count by value": (TAKES, SETTINGS + "k: int = <1|2>"),
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Every case's keys before its edit, again by another process, and after it."""
    copy, roots, found = Copy(tmp_path_factory.mktemp("cases")), {}, []
    for side in (r"\1", r"\1", r"\2"):
        for number, (case, texts) in enumerate((CHANGES | KEEPS).items()):
            (folder := copy.package / f"case{number}").mkdir(exist_ok=True)
            for name, text in zip(("__init__", "main", "other"), ("", *texts), strict=True):
                text = re.sub(r"<(.*?)\|(.*?)>", side, text)
                compile(text, case, "exec")
                (folder / f"{name}.py").write_text(text.replace("HERE", f"halfwidth.{folder.name}"))
            roots[case] = f"halfwidth.{folder.name}.main.root"
        found.append(copy.keys(roots))
    return {case: [each[case] for each in found] for case in roots}


@pytest.mark.parametrize("case", CHANGES | KEEPS)
def test_a_key_changes_with_what_can_change_a_result(keys, case):
    before, again, after = keys[case]
    assert before == again
    assert (after != before) == (case in CHANGES)
