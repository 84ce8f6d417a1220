"""Starting a private Ray on this machine, or joining a cluster's.

Ray reads its environment when it is imported, so it is imported only in here, and late.
"""

import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from sweep.compiled.cache import cache_home
from sweep.engines.machine import local_workers
from sweep.engines.protocol import Engine, EngineOptions
from sweep.errors import InputError

ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the working folder
    "RAY_task_oom_retries": "3",  # by default a task that runs out of memory is retried for ever
}
OUR_VERSION = metadata.version("pmu-sweep")
SOCKET_FOLDER_LIMIT = 20  # bytes that Ray's socket paths and our own folder's name leave


@contextmanager
def local(options: EngineOptions) -> Iterator[Engine]:
    """A Ray that listens and connects on loopback only, and leaves nothing behind."""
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
            "HOME": home,
            "XDG_CACHE_HOME": str(cache_home()),
            "PYTHONUSERBASE": site.getuserbase(),  # where `pip install --user` put us
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this binds Ray to loopback
            "OPENBLAS_NUM_THREADS": "1",
        }
        with _environment(ENVIRONMENT | private):
            ray = _unstarted_ray()
            with (
                _loopback_only(ray),
                _connected(
                    ray,
                    address="local",
                    num_cpus=local_workers(options),
                    include_dashboard=False,
                    _temp_dir=home,
                ),
            ):
                from sweep.engines.ray_engine import RayEngine

                yield RayEngine(options)


@contextmanager
def cluster(options: EngineOptions) -> Iterator[Engine]:
    """A running cluster, once it has answered and its nodes have this version of pmu-sweep."""
    address = options.address
    if address == "auto":
        address = os.environ.get("RAY_ADDRESS") or address
    if address != "auto":
        _check_reachable(address, options.timeout)
    patience = {
        "RAY_gcs_server_request_timeout_seconds": str(max(1, round(options.timeout / 4))),
        "RAY_py_gcs_connect_timeout_s": str(max(1, round(options.timeout / 4))),
        "RAY_NUM_REDIS_GET_RETRIES": "2",
    }
    with _environment(ENVIRONMENT | patience):
        ray = _unstarted_ray()
        with _connected(ray, address=address):
            from sweep.engines.ray_engine import RayEngine

            _check_versions(ray, options.timeout)
            yield RayEngine(options)


@contextmanager
def _connected(ray: Any, address: str, **arguments: Any) -> Iterator[None]:
    tokens = ray._raylet.AuthenticationTokenLoader.instance()
    tokens.reset_cache()  # one process may use several Rays in turn, each with its own token
    try:
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **arguments)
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
def _loopback_only(ray: Any) -> Iterator[None]:
    """Ray keeps the setting from its first import, which may have been the caller's."""
    constants = ray._private.ray_constants
    before, constants.ENABLE_RAY_CLUSTER = constants.ENABLE_RAY_CLUSTER, False
    try:
        yield
    finally:
        constants.ENABLE_RAY_CLUSTER = before


def _unstarted_ray() -> Any:
    import ray

    if ray.is_initialized():
        raise InputError(
            "This process is already connected to Ray. Call ray.shutdown() first, or use "
            "engine=serial."
        )
    return ray


def _check_reachable(address: str, timeout: float) -> None:
    """Ray itself would keep trying for many minutes."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"engine.address={address} is not HOST:PORT of a Ray head. Run on a node of the "
            "cluster, or through `ray job submit` with engine.address=auto."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout).close()
    except OSError as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error}). Check engine.address, and that the "
            "head is up."
        ) from None


def _check_versions(ray: Any, timeout: float) -> None:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def installed() -> str:  # nested, so that it is sent whole to nodes that lack this package
        try:
            return metadata.version("pmu-sweep")
        except metadata.PackageNotFoundError:
            return "not installed"

    probes = {
        ray.remote(installed)
        .options(
            num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], True)
        )
        .remote(): node["NodeManagerAddress"]
        for node in ray.nodes()
        if node["Alive"]
    }
    for probe in ray.wait(list(probes), num_returns=len(probes), timeout=timeout)[0]:
        if (version := ray.get(probe)) != OUR_VERSION:
            raise InputError(
                f"pmu-sweep is {OUR_VERSION} here but {version} on node {probes[probe]}. Install "
                "the same version on every node."
            )
