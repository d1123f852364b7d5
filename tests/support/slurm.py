"""A real Slurm of two nodes, each a host of its own with no route out."""

import re
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from support.hosts import Host, network
from support.processes import environment, started, wait_until

NODES = ("one", "two")
_CONFIG = """
ClusterName=trial
SlurmctldHost=login({addresses[login]})
SlurmUser=root
AuthInfo=socket={root}/munge.socket,cred_expire=10
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool-%n
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
NodeName=one NodeAddr={addresses[one]} CPUs=2 RealMemory=4000
NodeName=two NodeAddr={addresses[two]} CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@dataclass(frozen=True)
class Slurm:
    root: Path
    hosts: dict[str, Host]
    addresses: dict[str, str]

    def ask(self, *command, **settings):
        """Run one of Slurm's commands on the login host."""
        settings = environment(SLURM_CONF=self.root / "slurm.conf", HOME=self.root, **settings)
        command = [*self.hosts["login"].prefix, *map(str, command)]
        done = subprocess.run(command, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def job(self, number):
        return dict(re.findall(r"(\w+)=(\S*)", self.ask("scontrol", "show", "job", number)))

    def trace(self):
        """The programs that the nodes' processes ran, and the addresses that they named."""
        return "".join((self.root / f"{node}.trace").read_text() for node in NODES)


@contextmanager
def slurm(root):
    """The nodes share ``root``, but each has its own /mnt and /dev/shm."""
    for program in ("munged", "slurmctld", "slurmd", "sbatch", "strace"):
        assert shutil.which(program), "install munge, slurmctld, slurmd, slurm-client and strace"
    (root / "munge.key").touch(0o600)
    (root / "munge.key").write_bytes(secrets.token_bytes(64))
    with ExitStack() as stack:
        hosts, addresses = stack.enter_context(network("login", *NODES))
        (root / "slurm.conf").write_text(_CONFIG.format(root=root, addresses=addresses))
        (root / "hosts").write_text(
            "127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in addresses.items())
        )
        for each in hosts.values():
            each.run("mount", "--bind", root / "hosts", "/etc/hosts")
            each.hide("/mnt")
            each.hide("/dev/shm")

        def start(name, *command):
            log = stack.enter_context((root / f"{name}.log").open("a"))
            command = *hosts[name].prefix, *command
            return stack.enter_context(started(command, log, SLURM_CONF=root / "slurm.conf"))

        files = [f"--{kind}-file={root}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = start("login", "munged", "-Ff", f"--socket={root}/munge.socket", *files)
        wait_until((root / "munge.socket").exists, munge)
        controller = start("login", "slurmctld", "-D")
        calls = "-e", "trace=execve,connect"
        for node in NODES:
            strace = "strace", "-f", "--seccomp-bpf", "-qq", "-s9999", "-o", root / f"{node}.trace"
            start(node, *strace, *calls, "slurmd", "-D", "-N", node)
        cluster = Slurm(root, hosts, addresses)
        wait_until(lambda: cluster.ask("sinfo", "-ho", "%D %t") == "2 idle\n", controller, 60)
        yield cluster
