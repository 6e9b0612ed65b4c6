"""Real processes: a dask scheduler and workers on loopback, local workers, and their deaths."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import psutil
import pytest
import trees
from support import snapshot

import dismod_py
from dismod_py.cascade.jobs import cluster

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def results(path):
    """All of them, but for the seconds."""
    tables = {name: rows for name, rows in snapshot(path).items() if name.startswith("cascade_")}
    return tables | {"cascade_job": [row[:-1] for row in tables["cascade_job"]]}


def wait_until(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


def finished(path):
    with closing(sqlite3.connect(path, timeout=60)) as connection:
        if connection.execute("select 1 from sqlite_master where name = 'cascade_job'").fetchall():
            return connection.execute("select count(*) from cascade_job").fetchone()[0]
    return 0


@pytest.fixture
def start():
    started = []

    def start(*words, **keywords):
        started.append(subprocess.Popen([str(word) for word in words], **keywords))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def address(start, tmp_path):
    file, where = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--port", 0]
    unseen = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start(*DASK, "scheduler", *where, *unseen, "--scheduler-file", file, **QUIET)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), scheduler)
    return json.loads(file.read_text())["address"]


@pytest.fixture
def worker(start, address, tmp_path):
    """Workers run in a folder of their own, with two threads each."""

    def worker(*more):
        (folder := tmp_path / "worker").mkdir(exist_ok=True)
        flags = ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", 2]
        flags += ["--dashboard-address", "127.0.0.1:0", *more]
        return start(*DASK, "worker", address, *flags, cwd=folder, **QUIET)

    return worker


@pytest.fixture
def client(start, path, tree):
    trees.write_database(path, tree)

    def client(*flags):
        words = sys.executable, "-m", "dismod_py", "--threads", 2, path, "cascade", *flags
        return start(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    return client


def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    address, worker, client, path, cascaded
):
    doomed, running = worker(), client("--scheduler", address)
    wait_until(lambda: finished(path) >= 1, running)
    worker()  # which joins late, and must be sent the data too
    wait_until(lambda: finished(path) >= 6, running)
    doomed.kill()
    assert finished(path) < 49
    out, err = running.communicate(timeout=300)
    assert (running.returncode, "49 fitted" in out) == (0, True)
    assert all("distributed" in line for line in err.splitlines())  # dask may tell of its loss
    assert results(path) == results(cascaded)


def test_a_killed_client_resumes_and_leaves_no_worker_behind(client, path, cascaded):
    running = client()
    wait_until(lambda: finished(path) >= 6, running)
    workers = psutil.Process(running.pid).children(recursive=True)
    running.kill()
    running.communicate(timeout=60)  # which ends once no worker holds the pipes open
    done = finished(path)
    assert len(workers) >= 2
    assert 6 <= done < 49
    assert dismod_py.cascade(path, threads=1).resumed == done
    assert results(path) == results(cascaded)


def test_a_lost_local_worker_costs_only_its_jobs(client, path, cascaded):
    running = client()
    wait_until(lambda: finished(path) >= 6, running)
    children = psutil.Process(running.pid).children()
    next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
    assert finished(path) < 49
    running.communicate(timeout=300)
    assert (running.returncode, results(path)) == (0, results(cascaded))


def test_local_workers_need_neither_psutil_nor_pgrep(start, small):
    slim = "import sys; sys.modules['psutil'] = None; from dismod_py.cli.program import main"
    words = sys.executable, "-c", f"{slim}; sys.exit(main())", "--threads", 2, small, "cascade"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    running = start(*words, env=os.environ | {"PATH": ""}, text=True, **pipes)
    out, err = running.communicate(timeout=120)
    assert (running.returncode, "fitted" in out, err) == (0, True, "")


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
def test_ctrl_c_stops_all_the_processes_without_a_traceback(start, client, path):
    words = sys.executable, "-m", "dismod_py", "--threads", 2, path, "cascade"
    # A shell has its background jobs ignore Ctrl-C, and the tests may be one.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    running = start(
        *words, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed
    )
    wait_until(lambda: finished(path) >= 6, running)
    os.killpg(running.pid, signal.SIGINT)
    err = running.communicate(timeout=60)[1]
    assert (running.returncode, "Traceback" in err, "resume" in err) == (130, False, True)


def test_a_worker_of_another_version_is_refused(address, worker, client, path):
    worker("--preload", "import dismod_py; dismod_py.__version__ = '0.0.1'")
    err = (running := client("--scheduler", address)).communicate(timeout=300)[1]
    assert (running.returncode, "has dismodpy 0.0.1" in err, finished(path)) == (1, True, 0)


def test_a_scheduler_that_does_not_answer_is_an_error(small, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(dismod_py.UsageError, match="No dask scheduler answers"):
            dismod_py.cascade(small, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert finished(small) == 0
