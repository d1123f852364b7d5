"""Every use of a name that Ray does not promise to keep. No other module has one.

Each function says why the public interface will not do. `make versions` tests them on the oldest
and the newest Ray; on a Ray that lacks a name, they say what to install.
"""

import json
import socket
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import ray

from halfwidth.core.errors import InputError
from halfwidth.runtime.releases import SUPPORTED, Versions, install_command, minor

_AGENTS = ("dashboard", "runtime_env")
_PORTS_CHOSEN_EARLY = minor(ray.__version__) < (2, 54)  # later, each server reports its own
_AGENT_PORTS = ["metrics-agent-port", "metrics_export_port", "runtime_env_agent_port"]
if not _PORTS_CHOSEN_EARLY:
    _AGENT_PORTS.append("dashboard_agent_listen_port")


def _find(name: str) -> Any:
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        raise InputError(
            f"Halfwidth does not fit Ray {ray.__version__}, which has no {name}. It needs "
            f"{SUPPORTED}: run `{install_command()}`."
        ) from None


def _replace(name: str, value: Any) -> Any:
    """Returns what was there, which must exist: a new attribute would silently do nothing."""
    before = _find(name)
    owner, _, attribute = name.rpartition(".")
    setattr(_find(owner), attribute, value)
    return before


def start_head(folder: str, ip: str | None, cpus: int, memory: int, store: int) -> str:
    """Start Ray without its helpers, and return its address."""
    _leave_out_helpers()
    ray.init(
        "local",
        num_cpus=cpus,
        object_store_memory=store,
        include_dashboard=False,
        log_to_driver=False,
        _memory=memory,
        _node_ip_address=ip,
        _temp_dir=folder,
        _skip_env_hook=True,
    )
    return str(ray.get_runtime_context().gcs_address)


def start_node(ip: str, options: Sequence[str]) -> None:
    """``ray start``, in this process so that it leaves out the helpers."""
    _leave_out_helpers()
    # Ray joins only when it may search for its address, which it does even if it is given one.
    _replace("ray._private.ray_constants.ENABLE_RAY_CLUSTER", True)
    _replace("ray._private.services.node_ip_address_from_perspective", lambda *_: ip)
    _find("ray.scripts.scripts.start").main(
        [f"--node-ip-address={ip}", *options], standalone_mode=False
    )


def _leave_out_helpers() -> None:
    """Keep the Ray that this process starts to its two servers and the workers.

    No option stops the dashboard's process, which asks cloud metadata addresses, or the two agents.
    With the two monitors they serve nothing of ours, more than double the work of starting, and
    open five ports.
    """
    _find("ray._raylet.AuthenticationTokenLoader")  # never start a Ray that ignores its token
    for helper in ("api_server", "monitor", "log_monitor"):
        _replace(f"ray._private.node.Node.start_{helper}", lambda *_, **__: None)
    name = "ray._private.services.start_ray_process"
    start = _find(name)
    _replace(name, lambda command, *rest, **more: start(_without_agents(command), *rest, **more))
    if _PORTS_CHOSEN_EARLY:  # by trying them on every interface
        _replace("ray._private.node.Node._get_unused_port", lambda _, taken: _free_port(taken))


def _without_agents(command: list[str]) -> list[str]:
    """The raylet insists on a command for each agent, and waits for its ports unless they are
    given. The last value of a flag counts."""
    if Path(command[0]).name != "raylet":
        return command
    # The raylet holds an agent's standard input, so `cat` lives exactly as long as the raylet.
    idle = [f"--{agent}_agent_command=/bin/sh -c 'exec cat'" for agent in _AGENTS]
    return [*command, *idle, *(f"--{name}=-1" for name in _AGENT_PORTS)]


def _free_port(taken: Container[int]) -> int:
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            if (port := int(probe.getsockname()[1])) not in taken:
                return port


def capacity() -> tuple[int, int]:
    """This machine's CPUs and bytes of memory, within a container's limits."""
    cpus = _find("ray._private.utils.get_num_cpus")()
    return int(cpus), int(_find("ray._common.utils.get_system_memory")())


def read_token_settings() -> None:
    """Ray reads the mode and the token once and keeps them, but a process may join several Rays."""
    _find("ray._raylet.Config").initialize("")
    _find("ray._raylet.AuthenticationTokenLoader").instance().reset_cache()


@contextmanager
def no_address_search() -> Iterator[None]:
    """Otherwise Ray looks for the address that faces a public DNS server, and swaps 127.0.0.1 for
    it. A driver needs neither: it takes its node's address. Ray's variable for this is read at
    import, which may have been before ours."""
    name = "ray._private.ray_constants.ENABLE_RAY_CLUSTER"
    before = _replace(name, False)
    try:
        yield
    finally:
        _replace(name, before)


def cluster_versions(address: str) -> Versions:
    """Ray compares versions only late in connecting, and another release may not get that far.

    This also tries once, where Ray would try a wrong port for minutes.
    """
    setup = "ray._private.authentication.authentication_token_setup"
    # Without a token, the client would abort the process.
    _find(f"{setup}.ensure_token_if_auth_enabled")(create_token_if_missing=False)
    head = _find("ray._private.services.canonicalize_bootstrap_address")(address)
    client = _find("ray._raylet.GcsClient")(address=head)
    stored = client.internal_kv_get(b"CLUSTER_METADATA", namespace=b"cluster", timeout=20)
    if stored is None:
        raise ConnectionError("its head is still starting")
    metadata = json.loads(stored)
    return Versions(metadata["ray_version"], metadata["python_version"])


def client_server_versions(address: str) -> Versions:
    """Of a ``ray://`` address. Ray Client first sends a pickle, on which a later server can fail
    before it has told its versions. This sends none."""
    client = _find("ray.util.client.worker.Worker")(address.removeprefix("ray://"))
    try:
        _find("ray.util.client.worker.Worker._server_init")(client, None)
        told = client.connection_info()
    finally:
        client.close()
    return Versions(told["ray_version"], told["python_version"])


def connect(address: str, **options: Any) -> None:
    """Without the hook that, under `uv run`, would send the working folder to the cluster."""
    ray.init(address, _skip_env_hook=True, **options)


def log_folder() -> Path:
    """This node's, which goes with the rest of Ray's files and which its job server can read."""
    return Path(_find("ray._private.worker.global_worker.node.get_logs_dir_path")())


def temporary_folder() -> Path:
    """This node's. The runtime context has it only from Ray 2.55."""
    return Path(_find("ray._private.worker.global_worker.node.get_temp_dir_path")())


def take_package(uri: str) -> bytes | None:
    """Read and delete an uploaded package. A runtime environment would send it to every node."""
    content: bytes | None = _find("ray.experimental.internal_kv._internal_kv_get")(uri)
    _find("ray.experimental.internal_kv._internal_kv_del")(uri)
    return content
