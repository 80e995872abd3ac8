"""Start a private Ray, or attach to a running one."""

import os
import secrets
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from egi.compiled.cache import cache_root
from egi.engine import janitor
from egi.errors import EgiError, InputError
from egi.schema import Option, Positive

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"


class ClusterSettings(Option):
    mode: Literal["local", "attach", "serial"]
    workers: Annotated[int, Field(ge=1, le=100_000)] | None = None
    address: str | None = None
    mix_processors: bool = False
    patience: Positive = 3600
    unit: Annotated[str, Field(pattern=r"^.+:\d+$")] | None = None


@contextmanager
def _environment(values: dict[str, str | None]) -> Iterator[None]:
    def apply(settings: dict[str, str | None]) -> None:
        for name, value in settings.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


def _init(ray: Any, **options: Any) -> None:
    """Ray replaces the handler of SIGTERM with one that exits without a word."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level="ERROR", log_to_driver=False, **options)
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if in_main_thread and handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _forget_token(ray: Any) -> None:
    """Ray keeps its token for the life of the process, but each private cluster has its own."""
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def local_ray(workers: int | None) -> Iterator[None]:
    """A Ray that listens and connects on loopback only, and leaves no process or file behind."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        raise InputError(
            "This process is already connected to Ray. Use cluster=attach to run there, or cluster=serial."
        )
    with ExitStack() as cleanup:
        # Ray's sockets live under this folder, and a socket's path may not pass about 100 characters.
        home = Path(tempfile.mkdtemp(prefix="egi-", dir=None if len(tempfile.gettempdir()) < 20 else "/tmp"))
        # In a session of its own, so that a signal to the driver's whole group spares it. Leaving waits for it.
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", janitor.__file__, str(home)]
        cleanup.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True)
        )
        # Without this file in its home, Ray asks cloud metadata services where it is running.
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        token = home / ".ray" / "auth_token"
        token.parent.mkdir(mode=0o700)
        token.touch(mode=0o600)
        token.write_text(secrets.token_hex(32))
        inherited = {
            "EGI_CACHE_DIR": str(cache_root()),
            "PYTHONUSERBASE": site.getuserbase(),
            "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])),
        }
        cleanup.enter_context(_environment({**_QUIET, **_LOOPBACK_ONLY, "RAY_ADDRESS": None}))
        with _environment({"HOME": str(home), **inherited}):
            import ray

            constants = ray._private.ray_constants
            # The variable is read at import, and a notebook may have imported Ray already.
            cleanup.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
            constants.ENABLE_RAY_CLUSTER = False
            _forget_token(ray)
            cleanup.callback(_forget_token, ray)
            cleanup.callback(ray.shutdown)
            resources = {"num_cpus": workers, "num_gpus": 0, "object_store_memory": 2**28}
            try:
                _init(ray, address="local", include_dashboard=False, _temp_dir=str(home / "ray"), **resources)
            except Exception as error:  # Ray raises plain Exception when one of its processes does not come up
                raise EgiError(f"Ray could not start: {error}\ncluster=serial runs without it.") from error
        yield


def check_address(address: str | None) -> str:
    """The head's address, once something there has answered as Ray would. Ray itself would retry for minutes."""
    if address in (None, "auto"):
        noted = Path(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir(), "ray", "ray_current_cluster")
        address = os.environ.get("RAY_ADDRESS")
        if address in (None, "", "auto"):
            if not noted.is_file():
                raise InputError(
                    "cluster.address: no Ray cluster was started on this machine. Give the head's host:port."
                )
            address = noted.read_text().strip()
    host, _, port = str(address).rpartition(":")
    if not host or "/" in host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"cluster.address: '{address}' is not the head's host:port, such as head:6379.")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=4) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_PREFACE)
                if connection.recv(9)[3:4] != b"\4":
                    raise OSError("another kind of server is there")
    except OSError as error:
        raise InputError(f"cluster.address: no Ray head answers at {address} ({error.strerror or error}).") from None
    return str(address)


@contextmanager
def attached_ray(address: str | None) -> Iterator[None]:
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    address = check_address(address)
    on_loopback = address.startswith(("127.", "localhost:", "[::1]"))
    with _environment({**_QUIET, **(_LOOPBACK_ONLY if on_loopback else {})}):
        import ray

        try:
            try:
                _init(ray, address=address)
            except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                raise EgiError(f"Could not join the Ray cluster at {address}: {error}") from None
            yield
        finally:
            ray.shutdown()
