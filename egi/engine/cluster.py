"""Start a private Ray, or attach to a running one."""

import importlib.util
import os
import secrets
import site
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from egi.compiled.cache import cache_root
from egi.engine import janitor
from egi.engine.cores import usable_cores
from egi.engine.lean_ray import only_what_actors_need
from egi.errors import EgiError, InputError
from egi.schema import Option, Positive

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_NO_METRICS = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}
HOW_TO_RESUME = "Finished work is saved: start the cluster again, and repeat the command to resume."
# For a helper process, so that a signal to the driver's whole group spares it.
APART: dict[str, Any] = (
    {"start_new_session": True}
    if os.name == "posix"
    else {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
)
# Ray's head speaks HTTP/2, and so answers this greeting with a frame of settings.
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_SETTINGS_FRAME = b"\4"


class ClusterSettings(Option):
    mode: Literal["local", "pool", "attach", "serial"]
    workers: Annotated[int, Field(ge=1, le=100_000)] | None = None
    address: str | None = None
    mix_processors: bool = False
    untraced_system: bool = False
    patience: Positive = 3600
    unit: Annotated[str, Field(pattern=r"^.+:\d+$")] | None = None


def _has_ray() -> bool:
    try:
        return importlib.util.find_spec("ray") is not None
    except (ImportError, ValueError):
        return False


def reason_for_pool(settings: ClusterSettings) -> str:
    """Why `cluster=local` cannot have Ray here, and so falls back to `pool`; empty if it can, or is not asked for."""
    if settings.mode == "attach" and not _has_ray():
        raise InputError("cluster=attach needs Ray, which is not installed here. cluster=pool runs without it.")
    if settings.mode == "local" and not _has_ray():
        return "Ray is not installed here"
    if settings.mode == "local" and sys.platform != "linux" and not settings.untraced_system:
        return "only on Linux has Ray been shown to stay on loopback"
    return ""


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
    """Off the main thread, Ray leaves the handlers of signals alone."""
    ray.init(logging_level="ERROR", log_to_driver=False, **options)


def _forget_token(ray: Any) -> None:
    """Ray keeps its token for the life of the process, but each private cluster has its own."""
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


def _is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@contextmanager
def _private_home() -> Iterator[Path]:
    """A home folder for Ray. However the driver ends, a janitor then removes it, and every process that uses it."""
    # Ray's sockets live under this folder, and a socket's path may not pass about 100 characters.
    needs_shorter_path = os.name == "posix" and len(tempfile.gettempdir()) >= 20 and os.access("/tmp", os.W_OK)
    home = Path(tempfile.mkdtemp(prefix="egi-", dir="/tmp" if needs_shorter_path else None))
    command = [sys.executable, "-P", janitor.__file__, str(home)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, **APART):
        # Without this file in its home, Ray asks cloud metadata services where it is running.
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        token = home / ".ray" / "auth_token"
        token.parent.mkdir(mode=0o700)
        token.touch(mode=0o600)
        token.write_text(secrets.token_hex(32))
        yield home


def _variables_for_users_folders() -> dict[str, str]:
    """Ray's processes get a private HOME. These let them find the user's caches, settings and code all the same."""
    python_path = str(Path(__file__).parents[2])
    if os.environ.get("PYTHONPATH"):
        python_path += os.pathsep + os.environ["PYTHONPATH"]
    return {
        "EGI_CACHE_DIR": str(cache_root()),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "XDG_CONFIG_HOME": os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": python_path,
    }


@contextmanager
def local_ray(workers: int | None) -> Iterator[None]:
    """A Ray that listens and connects on loopback only, and leaves no process or file behind."""
    if _is_connected():
        raise InputError("This process is already connected to Ray. Use cluster=attach to run there, or cluster=pool.")
    with ExitStack() as cleanup:
        home = cleanup.enter_context(_private_home())
        cleanup.enter_context(_environment({**_QUIET, **_LOOPBACK_ONLY, **_NO_METRICS, "RAY_ADDRESS": None}))
        with _environment({"HOME": str(home), "USERPROFILE": str(home), **_variables_for_users_folders()}):
            import ray

            constants = ray._private.ray_constants
            # The variable is read at import, and a notebook may have imported Ray already.
            cleanup.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
            constants.ENABLE_RAY_CLUSTER = False
            _forget_token(ray)
            cleanup.callback(_forget_token, ray)
            cleanup.callback(ray.shutdown)
            resources = {"num_cpus": workers or usable_cores(), "num_gpus": 0, "object_store_memory": 2**28}
            try:
                with only_what_actors_need(ray):
                    _init(ray, address="local", include_dashboard=False, _temp_dir=str(home / "ray"), **resources)
            except Exception as error:  # Ray raises plain Exception when one of its processes does not come up
                raise EgiError(f"Ray could not start: {error}\ncluster=pool runs without it.") from error
        yield


def _usual_address() -> str:
    """That of RAY_ADDRESS, or else of the cluster that was last started on this machine."""
    address = os.environ.get("RAY_ADDRESS")
    if address and address != "auto":
        return address
    temporary = "/tmp" if sys.platform == "darwin" else tempfile.gettempdir()
    noted = Path(os.environ.get("RAY_TMPDIR") or temporary, "ray", "ray_current_cluster")
    if not noted.is_file():
        raise InputError("cluster.address: no Ray cluster was started on this machine. Give the head's host:port.")
    return noted.read_text().strip()


def check_address(address: str | None) -> str:
    """The head's address, once something there has answered as Ray would. Ray itself would retry for minutes."""
    if address is None or address == "auto":
        address = _usual_address()
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"cluster.address: '{address}' is not the head's host:port, such as head:6379.")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=4) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() not in ("1", "true"):
                connection.sendall(_HTTP2_PREFACE)
                frame_type = connection.recv(9)[3:4]
                if frame_type != _SETTINGS_FRAME:
                    raise OSError("another kind of server is there")
    except OSError as error:
        raise InputError(f"cluster.address: no Ray head answers at {address} ({error.strerror or error}).") from None
    return address


def head_answers(address: str) -> bool:
    try:
        return bool(check_address(address))
    except InputError:
        return False


@contextmanager
def _explaining_sudden_death() -> Iterator[None]:
    """If the node that it joined by dies, Ray ends this process at once. Another is then left to say so."""
    message = f"egi was killed, as Ray does when the head or this node of the cluster is lost. {HOW_TO_RESUME}"
    code = "import sys; sys.stdin.read() or print(sys.argv[1], file=sys.stderr)"
    with subprocess.Popen([sys.executable, "-IS", "-c", code, message], stdin=subprocess.PIPE, **APART) as witness:
        try:
            yield
        finally:
            witness.communicate(b"ended as it should")


@contextmanager
def attached_ray(address: str | None) -> Iterator[str | None]:
    """Yields the head's address, unless the user made the connection."""
    if _is_connected():
        yield None
        return
    address = check_address(address)
    variables: dict[str, str | None] = dict(_QUIET)
    if address.startswith(("127.", "localhost:", "[::1]")):
        variables |= _LOOPBACK_ONLY
    with _environment(variables), _explaining_sudden_death():
        import ray

        try:
            try:
                _init(ray, address=address)
            except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                raise EgiError(f"Could not join the Ray cluster at {address}: {error}") from None
            yield address
        finally:
            ray.shutdown()
