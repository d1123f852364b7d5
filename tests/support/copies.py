"""A copy of the package that a test may edit, and its keys as a new process finds them."""

import os
import shutil
import subprocess
import sys

from halfwidth.core.origins import PACKAGE

# Stand-ins for the roots spare each process the imports.
_KEYS = """
import sys, types
from halfwidth.core.fingerprint import code_key
for names in sys.argv[1:]:
    places = (name.rpartition(".") for name in names.split())
    print(code_key(*(types.SimpleNamespace(__module__=m, __qualname__=q) for m, _, q in places)))
"""


class Copy:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "halfwidth"
        shutil.copytree(PACKAGE, self.package, ignore=shutil.ignore_patterns("__pycache__"))

    def python(self, program, *arguments):
        settings = {"PYTHONPATH": str(self.folder), "PYTHONDONTWRITEBYTECODE": "1"}
        settings |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(self.folder / "home"))
        command = [sys.executable, "-c", program, *map(str, arguments)]
        return subprocess.check_output(
            command, cwd=self.folder, env=os.environ | settings, text=True
        )

    def keys(self, roots):
        """``roots`` gives each key the full names of its roots, with spaces between."""
        return dict(zip(roots, self.python(_KEYS, *roots.values()).split(), strict=True))

    def replace(self, file, old, new):
        text = (self.package / file).read_text("utf-8")
        assert old in text, f"{file} no longer has {old!r}"
        (self.package / file).write_text(text.replace(old, new, 1), "utf-8")
