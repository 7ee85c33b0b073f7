"""Ctrl-C and other signals during a call."""

import ctypes
import os
import select
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import shmq
from shmq._signals import LONGEST_WAIT_FOR_MAIN_THREAD
from support import FORK, LONG, start, wait_until


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def to_the_process():
    os.kill(os.getpid(), signal.SIGINT)


def to_another_thread():
    signal.pthread_kill(threading.get_ident(), signal.SIGINT)


WAITS = {
    "get": lambda empty, full: empty.get(),
    "get_bytes": lambda empty, full: empty.get_bytes(timeout=LONG),
    "get_many": lambda empty, full: empty.get_many(),
    "task": lambda empty, full: empty.task().__enter__(),
    "put": lambda empty, full: full.put(2),
    "put_large": lambda empty, full: full.put(bytearray(1 << 20)),
    "put_many": lambda empty, full: full.put_many([2]),
    "join": lambda empty, full: full.join(),
}


@pytest.mark.parametrize("send", [to_the_process, to_another_thread])
@pytest.mark.parametrize("wait", WAITS)
def test_ctrl_c_ends_a_wait(wait, send):
    empty, full = shmq.Queue(), shmq.JoinableQueue(1)
    full.put(1)
    sender = threading.Timer(0.03, send)
    with pytest.raises(KeyboardInterrupt):
        sender.start()
        WAITS[wait](empty, full)
    sender.join()
    empty.put(0)
    assert empty.get_many() + full.get_many() == [0, 1]


@pytest.mark.parametrize("wait", ["get", "get_bytes", "get_many", "task"])
def test_an_item_that_arrives_with_the_signal_is_not_lost(wait):
    items = shmq.Queue()
    sender = threading.Timer(0.03, lambda: (to_another_thread(), items.put(1)))
    with pytest.raises(KeyboardInterrupt):
        sender.start()
        WAITS[wait](items, None)
    sender.join()
    assert items.get_nowait() == 1


interruptions = []


def interrupt_once():
    if interruptions:
        raise interruptions.pop()
    return "whole"


class InterruptedOnce:
    def __reduce__(self):
        return interrupt_once, ()


def test_ctrl_c_while_unpickling_loses_nothing():
    items = shmq.Queue()
    items.put_many([1, InterruptedOnce(), 2])
    interruptions.append(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        items.get_many()
    assert items.get_many() == [1, "whole", 2]


def pester(pid):
    while True:
        os.kill(pid, signal.SIGINT)
        time.sleep(0.0001)


@pytest.mark.skipif(sys.version_info < (3, 11), reason="3.10 runs handlers as a function returns")
def test_ctrl_c_at_any_moment_loses_nothing_and_keeps_the_order():
    items, got, interrupted, is_armed = shmq.Queue(), [], 0, False

    def interrupt(*_):
        nonlocal is_armed
        if is_armed:
            is_armed = False
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    child = start(pester, os.getpid())
    while interrupted < 300:
        items.put_many(range(len(got), len(got) + 10_000))
        while not items.empty():
            try:
                is_armed = True
                while True:
                    got.append(items.get(False))
            except KeyboardInterrupt:
                interrupted += 1
            except shmq.Empty:
                is_armed = False
        assert len(got) % 10_000 == 0
    child.kill()
    child.join()
    assert got == list(range(len(got)))


def test_a_wait_goes_on_after_a_handler_that_returns():
    items = shmq.Queue()
    signal.signal(signal.SIGINT, lambda *_: items.put("from the handler"))
    sender = threading.Timer(0.03, to_the_process)
    sender.start()
    assert items.get(timeout=LONG) == "from the handler"
    sender.join()


def after_ctrl_c_to_a_slow_main_thread(act):
    """Gives the result of act(is_taken), which runs in another thread.

    Meanwhile the main one waits for a child, as in vfork(), and so cannot take the signal.
    """
    clone_vfork, clone_parent_settid = 0x4000, 0x100000
    libc, stack, child = ctypes.CDLL(None), ctypes.create_string_buffer(1 << 16), ctypes.c_int()
    taken, tell = os.pipe2(os.O_NONBLOCK)

    def press_and_act():
        wait_until(lambda: child.value)
        try:
            to_the_process()
            return act(lambda: select.select([taken], [], [], 0)[0] != [])
        finally:
            os.kill(child.value, signal.SIGKILL)

    signal.signal(signal.SIGINT, lambda *_: None)
    previous = signal.set_wakeup_fd(tell)
    with ThreadPoolExecutor(1) as other:
        outcome = other.submit(press_and_act)
        flags = clone_vfork | clone_parent_settid | signal.SIGCHLD
        top = ctypes.byref(stack, len(stack))
        os.waitpid(libc.clone(libc.sleep, top, flags, LONG, ctypes.byref(child)), 0)
    signal.set_wakeup_fd(previous)
    assert os.read(taken, 2) == bytes([signal.SIGINT])
    os.close(taken)
    os.close(tell)
    return outcome.result()


def test_a_thread_that_waits_leaves_ctrl_c_to_the_main_thread():
    items = shmq.Queue()

    def wait(is_taken):
        with pytest.raises(shmq.Empty):
            items.get(timeout=0.1)
        return is_taken()

    assert not after_ctrl_c_to_a_slow_main_thread(wait)


def test_a_pool_gives_the_main_thread_time_for_ctrl_c_before_it_replaces_a_worker():
    with shmq.ProcessPoolExecutor(1, FORK) as pool:
        worker = pool.submit(os.getpid).result(LONG)

        def end_worker(is_taken):
            began = time.monotonic()
            os.kill(worker, signal.SIGKILL)
            wait_until(is_taken)
            return time.monotonic() - began

        assert after_ctrl_c_to_a_slow_main_thread(end_worker) >= LONGEST_WAIT_FOR_MAIN_THREAD
        assert pool.submit(os.getpid).result(LONG) != worker
