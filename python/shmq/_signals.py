"""Forking in another thread without taking the main thread's Ctrl-C.

fork() takes any signal that is pending for the process, even one for which the kernel has woken
the main thread. That one then sleeps on, and only it can run Python's handler.
"""

import contextlib
import time
from pathlib import Path

# The main thread may be stuck, in a slow device or at a low priority.
LONGEST_WAIT_FOR_MAIN_THREAD = 0.5


def let_main_thread_go_first() -> None:
    deadline = time.monotonic() + LONGEST_WAIT_FOR_MAIN_THREAD
    with contextlib.suppress(OSError, KeyError):
        while _is_a_signal_due_to_main_thread() and time.monotonic() < deadline:
            time.sleep(0.001)


def _is_a_signal_due_to_main_thread() -> bool:
    lines = Path("/proc/self/status").read_bytes().splitlines()
    status = {key: value for key, _, value in (line.partition(b":") for line in lines)}
    return int(status[b"ShdPnd"], 16) & ~int(status[b"SigBlk"], 16) != 0
