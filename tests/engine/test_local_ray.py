"""`cluster=local` and `cluster=pool`: the same numbers whatever happens, on loopback only, with nothing left behind."""

import ipaddress
import os
import random
import re
import shutil
import signal
import socket
import time
from contextlib import suppress

import psutil
import pytest

import egi
from egi.compiled.cache import cache_root
from egi.engine.cluster import ClusterSettings, check_address
from egi.engine.jobs import Column, Job
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from tests.cluster import alive, family, wait_until
from tests.support import assert_same, command, results, rows_done, start

TRIAL = "trial=influx_K75000", "trial.outer=1000", "seed=7"


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return egi.run(*TRIAL, cluster="serial", out=tmp_path_factory.mktemp("serial"))


def is_loopback(address):
    ip = ipaddress.ip_address(address)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback


def test_two_workers_stay_on_loopback_and_leave_nothing(serial, tmp_path):
    (home := tmp_path / "home").mkdir()
    tracing = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto,sendmmsg",
        "-o",
        tmp_path / "trace",
    ]
    env = {"HOME": str(home), "EGI_CACHE_DIR": str(cache_root()), "MPLCONFIGDIR": str(tmp_path)}
    driver = start(
        *TRIAL, "cluster.workers=2", f"out={tmp_path}/out", prefix=tracing if shutil.which("strace") else [], env=env
    )
    seen, addresses = set(), set()
    while driver.poll() is None:
        seen.update(members := family(driver))
        for member in members:
            with suppress(psutil.Error):
                addresses |= {end.ip for one in member.net_connections("inet") for end in (one.laddr, one.raddr) if end}
        time.sleep(0.2)
    if (tmp_path / "trace").exists():  # every call, however brief
        addresses |= set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text()))
    assert driver.returncode == 0, driver.stdout.read()
    assert addresses and [address for address in addresses if not is_loopback(address)] == []
    assert len(seen) > 5 and alive(seen) == [] and list(home.iterdir()) == []
    assert re.search(r"\d+/1000, about .* remaining", driver.stdout.read())
    assert_same(results(tmp_path / "out"), serial)


@pytest.mark.parametrize("cluster", ["local", "pool"])
def test_kills_and_signals_lose_nothing(serial, tmp_path, cluster):
    arguments, rng = (*TRIAL, f"cluster={cluster}", "cluster.workers=1", f"out={tmp_path}"), random.Random(1)
    for sent in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        before, driver = rows_done(tmp_path), start(*arguments, start_new_session=True)
        wait_until(lambda: rows_done(tmp_path) > before)  # noqa: B023
        time.sleep(rng.uniform(0, 0.2))
        members = family(driver)
        # Ctrl-C goes to the whole process group.
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)
        output = driver.communicate(timeout=60)[0]
        if sent != signal.SIGKILL:
            assert driver.returncode == 128 + sent and "to resume, run" in output and "Traceback" not in output
        wait_until(lambda: not alive(members), seconds=30)  # noqa: B023
        assert not results(tmp_path).attrs["complete"]
    assert "resuming with" in command(*arguments, check=True).stderr
    assert_same(results(tmp_path), serial)


@pytest.mark.parametrize("cluster", ["local", "pool"])
def test_units_that_fail_or_kill_their_worker(tmp_path, cluster):
    class Script:
        """A task that a worker can unpickle without importing the tests."""

        def __init__(self, text):
            self.text = text

        def __reduce__(self):
            return eval, (f"lambda rows: {self.text}",)

    def job(name, text):
        return Job(name, name, "row", 4, Script(text), {"x": Column("", "x")})

    die, once = "__import__('os')._exit(1)", f"__import__('pathlib').Path({str(tmp_path / 'once')!r})"
    with Workers(ClusterSettings(name=cluster, mode=cluster, workers=1)) as workers:
        work = Work(Store.create(tmp_path / "store", {}), workers)
        dies_once = f"{{'x': rows.start}} if rows.start != 2 or {once}.exists() else ({once}.touch(), {die})"
        assert work.complete(job("once", dies_once))["x"].tolist() == [0, 1, 2, 3]
        with pytest.raises(egi.EgiError, match=r"Unit raises:1 .* ZeroDivisionError"):
            work.complete(job("raises", "{'x': 1 / (rows.start - 1)}"))
        with pytest.raises(egi.EgiError, match=r"Unit dies:0 .* 8 workers were lost"):
            work.complete(job("dies", die))


def test_a_server_that_is_not_ray_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(egi.InputError, match="no Ray head answers"):
        check_address(f"127.0.0.1:{silent.getsockname()[1]}")
