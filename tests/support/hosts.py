"""Hosts on one machine, each with its own network, name, mounts and processes, and no route out."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil
import pytest

from support.processes import started, wait_until

_UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]


@dataclass(frozen=True)
class Host:
    init: psutil.Process

    @property
    def prefix(self):
        """Goes before a command to run it on this host."""
        return ["nsenter", "--target", str(self.init.pid), "--net", "--uts", "--mount", "--pid"]

    def run(self, *command):
        done = subprocess.run([*self.prefix, *map(str, command)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def hide(self, folder):
        self.run("mount", "-t", "tmpfs", "hidden", folder)

    def crash(self):
        """Every process ends at once, with no goodbye."""
        self.init.kill()


@contextmanager
def host(name):
    """A host with only loopback. Skips the test where one cannot be made."""
    if not all(map(shutil.which, ("ip", "nsenter", "unshare"))):
        pytest.skip("ip, nsenter or unshare is not on PATH")
    if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("making namespaces needs root")
    # It reaps orphans, as an init must, and ends by itself should the tests be killed.
    script = f"hostname {name} && ip link set lo up && echo && sleep 900; :"
    with started([*_UNSHARE, "sh", "-c", script]) as process:
        assert process.stdout.readline() == "\n"
        yield Host(wait_until(psutil.Process(process.pid).children)[0])


@contextmanager
def network(*names):
    """Hosts by name, with their addresses, on a bridge that lies inside the first."""
    with ExitStack() as stack:
        hosts = {name: stack.enter_context(host(name)) for name in names}
        addresses = {name: f"10.0.0.{number}" for number, name in enumerate(names, start=1)}
        first = hosts[names[0]]
        first.run("ip", "link", "add", "lan", "type", "bridge")
        for name in names[1:]:
            # Only the network is entered, so that the other host's process can be named.
            cable = f"ip link add {name} type veth peer lan netns {hosts[name].init.pid}"
            subprocess.run(f"nsenter --target {first.init.pid} --net {cable}".split(), check=True)
            first.run("ip", "link", "set", name, "master", "lan", "up")
        for name, each in hosts.items():
            each.run("ip", "address", "add", f"{addresses[name]}/24", "dev", "lan")
            each.run("ip", "link", "set", "lan", "up")
            assert "default" not in each.run("ip", "route")
        yield hosts, addresses
