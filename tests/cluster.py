"""A Ray cluster of separate processes on loopback, in a network namespace of its own where one can be made."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from egi.compiled.cache import cache_root

# Brings loopback up (SIOCSIFFLAGS), then keeps the namespace alive until its input closes.
_HOLD = """
import fcntl, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))
print("up", flush=True)
sys.stdin.read()
"""
# `ray start --address` refuses to run in Ray's loopback-only mode, so this starts the same node as it would.
_WORKER = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
ports = dict(min_worker_port=0, max_worker_port=0, dashboard_agent_listen_port=0)
settings = RayParams(gcs_address=sys.argv[1], node_ip_address="127.0.0.1", num_cpus=1, num_gpus=0, **ports)
settings.object_store_memory = 10**8
node = Node(settings, head=False)
print("Ray runtime started")
signal.pause()
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def family(process):
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return []


def alive(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if running(process)]


def kill(process):
    """End one of our own processes and all its descendants, by id."""
    for member in family(process):
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()


class Cluster:
    def __init__(self, dashboard=False):
        self.home = Path(tempfile.mkdtemp(prefix="egi-", dir="/tmp"))
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")
        self.env = {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "EGI_CACHE_DIR": str(cache_root()),
            "RAY_TMPDIR": str(self.home),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        }
        self.processes, self.prefix, self.dashboard = [], [], dashboard
        self.address, self.dashboard_port = f"127.0.0.1:{free_port()}", free_port()
        self.settings = ["cluster=attach", f"cluster.address={self.address}"]

    def __enter__(self):
        if shutil.which("unshare") and shutil.which("nsenter"):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            self.processes.append(holder := subprocess.Popen(["unshare", "-n", sys.executable, "-c", _HOLD], **pipes))
            if holder.stdout.readline():
                self.prefix = ["nsenter", f"--target={holder.pid}", "--net"]
        try:
            self.head = self._start(
                *("ray", "start", "--head", "--block", "--node-ip-address=127.0.0.1", "--num-cpus=0", "--num-gpus=0"),
                *(f"--port={self.address.partition(':')[2]}", f"--ray-client-server-port={free_port()}"),
                *(f"--include-dashboard={self.dashboard}", f"--dashboard-port={self.dashboard_port}"),
                *("--min-worker-port=0", "--max-worker-port=0", f"--dashboard-agent-listen-port={free_port()}"),
                "--object-store-memory=100000000",
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, *arguments, env=None):
        log = self.home / f"node-{len(self.processes)}.log"
        with open(log, "w") as output:
            node = subprocess.Popen(
                [*self.prefix, *arguments],
                env=os.environ | self.env | {"PYTHONUNBUFFERED": "1"} | (env or {}),
                cwd=self.home,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self.processes.append(node)
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()
        return node

    def add_worker(self, env=None):
        return self._start(sys.executable, "-c", _WORKER, self.address, env=env)

    def __exit__(self, *_):
        for process in reversed(self.processes):
            if process.poll() is None:
                kill(process)
        shutil.rmtree(self.home, ignore_errors=True)
