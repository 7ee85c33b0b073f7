"""Helpers for tests with real processes."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

FORK = multiprocessing.get_context("fork")
SOURCE = Path(__file__).resolve().parents[2]
LONG = 20  # seconds, for what must happen


def start(target, *arguments, context=FORK):
    process = context.Process(target=target, args=arguments)
    process.start()
    return process


def finish(process, status=0):
    process.join(LONG)
    assert process.exitcode == status


def run(target, *arguments, context=FORK, status=0):
    finish(start(target, *arguments, context=context), status)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + LONG
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def state_of(pid):
    """The letter that ps shows, or None if there is no such process."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    return None


def has_ended(pid):
    return state_of(pid) in (None, "Z")


def open_descriptors():
    return len(os.listdir("/proc/self/fd"))


def run_script(code, *, prefix=()):
    """Runs it in a new interpreter, which must end well and quietly. Returns its output."""
    command = [*prefix, sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=LONG, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def program(name):
    """One that the build has made."""
    if "BUILD" not in os.environ:
        pytest.skip("$BUILD does not name the build folder")
    return str(Path(os.environ["BUILD"], "bin", name))
