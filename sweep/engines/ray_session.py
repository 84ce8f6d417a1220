"""Starting a private Ray on this machine, or joining a cluster's.

Ray reads its environment when it is imported, so it is imported only in here, and late.
"""

import ipaddress
import logging
import os
import secrets
import site
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweep.compiled.cache import cache_home
from sweep.engines.machine import local_workers, memory_limit
from sweep.engines.protocol import Engine, EngineOptions
from sweep.errors import InputError
from sweep.shadowing import hides_us

ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the working folder
    "RAY_task_oom_retries": "3",  # by default a task that runs out of memory is retried for ever
}
SOCKET_FOLDER_LIMIT = 20  # bytes that Ray's socket paths and our own folder's name leave


@contextmanager
def local(options: EngineOptions) -> Iterator[Engine]:
    """A Ray that listens and connects on loopback only, and leaves nothing behind."""
    if _caller_is_connected():
        raise InputError(
            "This process is already connected to Ray. Use engine=cluster to run there, or call "
            "ray.shutdown() first."
        )
    parent = tempfile.gettempdir()
    if len(os.fsencode(parent)) > SOCKET_FOLDER_LIMIT and os.path.isdir("/tmp"):
        parent = "/tmp"
    with tempfile.TemporaryDirectory(prefix="pmu", dir=parent, ignore_cleanup_errors=True) as home:
        # Without this file in HOME, a Ray node asks cloud metadata addresses where it is.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        token = Path(home, "auth_token")
        token.write_text(secrets.token_hex(32))
        private = {
            "RAY_AUTH_TOKEN_PATH": str(token),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this binds Ray to loopback
        }
        for_rays_processes = {
            "HOME": home,
            "XDG_CACHE_HOME": str(cache_home()),
            "PYTHONUSERBASE": site.getuserbase(),  # where `pip install --user` put us
            "OPENBLAS_NUM_THREADS": "1",
        }
        folders = [os.path.abspath(folder) for folder in sys.path]
        with (
            _environment(ENVIRONMENT | private),
            _loopback_only(for_rays_processes),
            _connected(
                "local",
                [folder for folder in folders if not hides_us(folder)],
                num_cpus=local_workers(options),
                include_dashboard=False,
                _memory=memory_limit(),  # Ray itself does not see a batch job's limit
                _temp_dir=home,
            ),
        ):
            from sweep.engines.ray_engine import RayEngine

            yield RayEngine(options)


@contextmanager
def cluster(options: EngineOptions) -> Iterator[Engine]:
    """A running cluster, once it has answered and its nodes have this build of pmu-sweep.

    A connection that the caller has made is used, and left open.
    """
    with _borrowed(options) if _caller_is_connected() else _joined(options):
        from sweep.engines.ray_engine import RayEngine
        from sweep.engines.ray_nodes import Nodes

        nodes = Nodes(options.timeout)
        nodes.check_newcomers()
        engine = RayEngine(options, nodes)
        try:
            yield engine
        finally:
            engine.cancel()  # on the caller's connection they would outlive an interrupted sweep


@contextmanager
def _borrowed(options: EngineOptions) -> Iterator[None]:
    import ray.util.client

    if ray.util.client.ray.is_connected():
        raise InputError(
            "This process is connected through Ray Client (ray://), which is not supported. Run on "
            "a node of the cluster, or through `ray job submit`."
        )
    if options.address != "auto":
        connected = ray.get_runtime_context().gcs_address
        host, port = _reach(options.address, options.timeout)
        their_host, their_port = _reach(connected, options.timeout)
        if port != their_port or not (host == their_host or ipaddress.ip_address(host).is_loopback):
            raise InputError(
                f"This process is connected to Ray at {connected}, not at engine.address="
                f"{options.address}. Leave the address out, or call ray.shutdown() first."
            )
    yield


@contextmanager
def _joined(options: EngineOptions) -> Iterator[None]:
    address = options.address
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    if address != "auto":
        _reach(address, options.timeout)
    patience = {
        "RAY_gcs_server_request_timeout_seconds": str(max(1, round(options.timeout / 4))),
        "RAY_py_gcs_connect_timeout_s": str(max(1, round(options.timeout / 4))),
        "RAY_NUM_REDIS_GET_RETRIES": "2",
    }
    with _environment(ENVIRONMENT | patience), _connected(address, []):
        yield


class _Closed(list[str]):
    """Ray would add the working folder, where a user's ``sweep.py`` would hide our package."""

    def extend(self, folders: Any) -> None:
        pass


@contextmanager
def _connected(address: str, folders: list[str], **arguments: Any) -> Iterator[None]:
    """Workers import from ``folders``, and then from their own installation."""
    import ray

    job = ray.job_config.JobConfig()
    job._py_driver_sys_path = _Closed(reversed(folders))  # each is put in front in turn
    arguments |= {"job_config": job, "logging_level": logging.ERROR, "log_to_driver": False}
    tokens = ray._raylet.AuthenticationTokenLoader.instance()  # type: ignore[attr-defined]
    tokens.reset_cache()  # one process may use several Rays in turn, each with its own token
    try:
        try:
            ray.init(address, **arguments)
        except Exception as error:
            reason = " ".join(str(error).split())
            remedy = (
                "engine=serial runs without Ray."
                if address == "local"
                else "Check that a cluster runs at engine.address, with these versions of Ray "
                "and Python."
            )
            raise InputError(f"Ray did not start at {address}: {reason} {remedy}") from error
        yield
    finally:
        ray.shutdown()
        tokens.reset_cache()


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Set ``values``, then undo them and whatever Ray has set meanwhile."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for key in os.environ.keys() - before.keys():
            del os.environ[key]
        os.environ.update(before)


@contextmanager
def _loopback_only(environment: dict[str, str]) -> Iterator[None]:
    """Keep Ray on loopback, and give ``environment`` to its processes alone.

    This one keeps its own HOME throughout, as its other threads may be reading credentials there.
    """
    from ray._private import ray_constants, services

    start, clustered = services.start_ray_process, ray_constants.ENABLE_RAY_CLUSTER

    def start_apart(*arguments: Any, **options: Any) -> Any:
        options["env_updates"] = (options.get("env_updates") or {}) | environment
        return start(*arguments, **options)

    services.start_ray_process = start_apart
    ray_constants.ENABLE_RAY_CLUSTER = False  # read at Ray's first import, perhaps the caller's
    try:
        yield
    finally:
        services.start_ray_process, ray_constants.ENABLE_RAY_CLUSTER = start, clustered


def _caller_is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _reach(address: str, timeout: float) -> tuple[str, int]:
    """The IP address and port that answer. Ray itself would keep trying for many minutes."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"engine.address={address} is not HOST:PORT of a Ray head. Run on a node of the "
            "cluster, or through `ray job submit` with engine.address=auto."
        )
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout) as connection:
            return connection.getpeername()[:2]
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error}). Check engine.address, and that the "
            "head is up."
        ) from None
