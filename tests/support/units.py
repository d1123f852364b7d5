"""Functions for units. Workers import them from here."""

import ctypes
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np

from halfwidth.core.errors import HalfwidthError, InputError
from halfwidth.core.watchdog import watch
from halfwidth.runtime.units import Interruption


def constant(value):
    return {"value": np.asarray(value)}


def total(parts, extra=0):
    return constant(sum(part["value"] for part in parts) + extra)


def wait_for(path, announce=None):
    if announce:
        Path(announce).write_text(str(os.getpid()))
    deadline = time.monotonic() + 200
    while not Path(path).exists():
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return constant(os.getpid())


def die(times, tally):
    with Path(tally).open("a") as file:
        file.write("x")
    if len(Path(tally).read_text()) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return constant(1)


def watched(seconds, function, *arguments):
    with watch("an earlier call", 200):
        pass
    with watch("Mine in März", seconds):
        return function(*arguments)


def die_in_turn(times, tally):
    with watch(f"process {os.getpid()}", None):
        return die(times, tally)


def after_watch(seconds, function, *arguments):
    watched(seconds, constant, 0)
    return function(*arguments)


def rest(seconds):
    time.sleep(seconds)
    return constant(seconds)


def hold_the_gil():
    while True:
        try:  # noqa: SIM105
            re.match(r"(a+)+b", "a" * 99)
        except:  # noqa: E722
            pass


def wait_for_a_child(announce):
    child = subprocess.Popen(["sleep", "100"])
    Path(announce).write_text(str(child.pid))
    child.wait()


def segfault():
    ctypes.string_at(0)


def was_interrupted(result):
    return constant(Interruption.of(result) is not None)


def fail(kind, after=()):
    if kind == "memory":
        return constant(np.empty(2**60, np.uint8))
    raise {"input": InputError, "reported": HalfwidthError, "bug": KeyError}[kind]("the cause")


def speak(text):
    print(text)
    return constant(0)


def describe(array):
    """Whether an argument is a read-only view of the object store, and where it lies there."""
    address = array.__array_interface__["data"][0]
    for line in Path("/proc/self/maps").read_text().splitlines():
        start, stop = (int(part, 16) for part in line.split()[0].split("-"))
        if start <= address < stop:
            found = {"mapped": "plasma" in line, "offset": address - start}
    return {"writable": np.asarray(array.flags.writeable), **found}


def threads():
    import polars
    import scipy.linalg  # noqa: F401 - it brings a second BLAS
    import threadpoolctl

    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return constant([*pools, polars.thread_pool_size()])
