"""A long limit's timer is shared by the blocks, each in a process of its own here."""

import subprocess
import sys

import pytest

from halfwidth.core.watchdog import collect

SCRIPT = """
import sys, time
from halfwidth.core import watchdog
watchdog._LONG_SECONDS, watchdog._SLACK_SECONDS = 1, 0.2
with watchdog.recording(sys.argv[1]):
    for label, (limit, seconds) in enumerate({blocks}):
        with watchdog.watch(str(label), limit):
            time.sleep(seconds)
time.sleep({after})
"""


@pytest.mark.parametrize(
    ("blocks", "after", "stopped"),
    [
        ([(1, 0.1)] * 15, 1.5, None),
        ([(1, 0), (None, 1.5)], 0, None),
        ([(1, 0), (1, 0), (1, 20)], 0, ("2", 1)),
        ([(30, 0), (0.2, 20)], 0, ("1", 0.2)),
    ],
)
def test_each_block_has_its_own_limit(tmp_path, blocks, after, stopped):
    script, note = SCRIPT.format(blocks=blocks, after=after), str(tmp_path / "note")
    done = subprocess.run([sys.executable, "-c", script, note], timeout=15)
    death = collect(note)
    assert (death and (death.label, death.limit)) == stopped
    assert bool(done.returncode) == bool(stopped)
