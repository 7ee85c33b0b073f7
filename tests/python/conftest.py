"""Gives each test a queue folder and a deadline, and checks that it leaves no process behind."""

import multiprocessing
import shutil
import signal
import tempfile
from pathlib import Path

import pytest

DEADLINE_SECONDS = 60


def _time_out(*_):
    pytest.fail(f"the test took over {DEADLINE_SECONDS} s")


@pytest.fixture(autouse=True)
def queue_folder(monkeypatch):
    folder = Path(tempfile.mkdtemp(prefix="test-shmq-", dir="/dev/shm"))
    monkeypatch.setenv("SHMQ_DIR", str(folder))
    signal.signal(signal.SIGALRM, _time_out)
    signal.alarm(DEADLINE_SECONDS)
    yield folder
    signal.alarm(0)
    left = multiprocessing.active_children()
    for child in left:
        child.kill()
        child.join()
    shutil.rmtree(folder)
    assert not left


@pytest.fixture(params=["fork", "spawn", "forkserver"])
def context(request):
    return multiprocessing.get_context(request.param)
