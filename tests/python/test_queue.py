"""Queue and SimpleQueue as drop-ins."""

import copy
import gc
import os
import pickle
import queue
import signal
import subprocess
import threading
import time

import pytest

import shmq
from support import (
    LONG,
    die,
    finish,
    open_descriptors,
    run,
    run_script,
    start,
    state_of,
    wait_until,
)


def echo(requests, replies):
    for item in iter(requests.get, None):
        replies.put(item)


@pytest.mark.parametrize("kind", [shmq.Queue, shmq.JoinableQueue, shmq.SimpleQueue])
def test_passes_to_a_child(context, kind):
    requests, replies = kind(), kind()
    child = start(echo, requests, replies, context=context)
    items = [1, "two", (3.0, b"4"), {"five": [6]}, {7}, range(8), b"9" * 100_000]
    for item in [*items, None]:
        requests.put(item)
    assert [replies.get(timeout=LONG) for _ in items] == items
    finish(child)


def put_much(target):
    for number in range(100_000):
        target.put(number)
    target.put(bytes(80 << 20))


def test_a_child_that_only_puts_exits_before_anybody_reads():
    results = shmq.Queue()
    run(put_much, results)
    assert results.qsize() == 100_001
    assert [results.get_nowait() for _ in range(100_000)] == list(range(100_000))
    assert len(results.get_nowait()) == 80 << 20


def fill(target, counts):
    count = 0
    try:
        while True:
            target.put_nowait(bytes(count % 3 * 20_000))
            count += 1
    except queue.Full:
        counts.put(count)


@pytest.mark.parametrize("maxsize", [1, 3, 1000])
def test_maxsize_is_exact_among_processes(maxsize):
    bounded, counts = shmq.Queue(maxsize), shmq.Queue()
    for child in [start(fill, bounded, counts) for _ in range(3)]:
        finish(child)
    assert sum(counts.get_many(3)) == bounded.qsize() == bounded.maxsize == maxsize
    assert bounded.full()
    bounded.get()
    assert not bounded.full()
    bounded.put_nowait(0)
    with pytest.raises(queue.Full, match="full"):
        bounded.put(0, timeout=0.01)


@pytest.mark.parametrize("timeout", [0, -1, 0.05])
def test_a_timeout_passes_in_full(timeout):
    started = time.monotonic()
    with pytest.raises(queue.Empty, match="empty"):
        shmq.Queue().get(timeout=timeout)
    assert time.monotonic() - started >= timeout


def test_bad_arguments_are_refused_and_take_nothing():
    items = shmq.Queue(-1)
    items.put(1, timeout=float("inf"))
    with pytest.raises(ValueError, match="NaN"):
        items.get(timeout=float("nan"))
    with pytest.raises(TypeError):
        items.get(timeout="1")
    with pytest.raises(ValueError, match="at least 1"):
        items.get_many(0)
    with pytest.raises(TypeError, match="bytes-like"):
        items.put_bytes("text")
    for arguments, keywords in ((), {}), ((b"",), {"data": b""}), ((b"", True, 1, 2), {}):
        with pytest.raises(TypeError, match="wrong arguments"):
            items.put_bytes(*arguments, **keywords)
    with pytest.raises(TypeError, match="__init__"):
        shmq.Queue.__new__(shmq.Queue).get_bytes()
    with pytest.raises(TypeError):
        shmq.Queue(1.5)
    with pytest.raises(RuntimeError, match="inheritance"):
        pickle.dumps(items)
    with pytest.raises(RuntimeError, match="copied"):
        copy.copy(items)
    assert items.get_many() == [1]


def test_threads_share_one_queue():
    items, results = shmq.Queue(10), []

    def produce(first):
        for number in range(first, 8000, 4):
            items.put(number)

    def consume():
        results.append([items.get(timeout=LONG) for _ in range(2000)])

    threads = [threading.Thread(target=produce, args=(first,)) for first in range(4)]
    threads += [threading.Thread(target=consume) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(number for result in results for number in result) == list(range(8000))


def test_close_ends_another_threads_wait():
    items, errors = shmq.Queue(), []

    def wait():
        with pytest.raises(ValueError, match="is closed") as raised:
            items.get()
        errors.append(raised.type)

    waiter = threading.Thread(target=wait)
    waiter.start()
    wait_until(lambda: state_of(waiter.native_id) == "S")
    items.close()
    waiter.join(LONG)
    assert errors


def test_batches():
    items = shmq.Queue(600)
    batch = [*range(300), bytearray(50_000), {1}, *range(400)]
    with pytest.raises(queue.Full) as raised:
        items.put_many(iter(batch), timeout=0.01)
    assert raised.value.sent == 600
    assert items.get_many(7) + items.get_many() == batch[:600]
    with pytest.raises(TypeError, match="pickle"):
        items.put_many([1, threading.Lock()])
    items.put_many([])
    with pytest.raises(queue.Empty):
        items.get_many(block=False)


def test_a_bad_message_takes_no_other_with_it():
    items = shmq.Queue()
    items.put(1)
    items.put_bytes(b"plain text")
    items.put(2)
    assert items.get_many() == [1] and items.qsize() == 2
    with pytest.raises(shmq.NotPickled, match="get_bytes") as raised:
        items.get_many()
    assert raised.value.data == b"plain text"
    assert items.get_many() == [2]


def test_bytes_are_not_pickled():
    items = shmq.Queue()
    for data in b"", bytearray(b"ab"), memoryview(b"c" * 1_000_000):
        items.put_bytes(data)
        assert items.get_bytes() == data
    items.put_bytes(pickle.dumps((1, 2)))
    assert items.get() == (1, 2)
    named = shmq.Queue.create("named")
    named.put((1, 2))
    assert pickle.loads(named.get_bytes()) == (1, 2)


def test_shutdown_ends_the_stream():
    items = shmq.Queue()
    items.put(1)
    items.shutdown()
    with pytest.raises(shmq.ShutDown):
        items.put(2)
    assert items.get() == 1
    with pytest.raises(EOFError, match="ended"):
        items.get()


def test_a_killed_waiter_holds_up_nobody():
    items = shmq.Queue()
    waiter = start(items.get)
    wait_until(lambda: items.stats()["peers"] == 2 and state_of(waiter.pid) == "S")
    waiter.kill()
    waiter.join()
    items.put(1)
    assert items.get(timeout=LONG) == 1


def put_and_die(items, number):
    items.put(number)
    die()


def test_dead_children_give_their_places_back():
    items = shmq.Queue.create("few", max_peers=3)
    for number in range(10):
        run(put_and_die, items, number, status=-signal.SIGKILL)
    assert items.get_many() == list(range(10))


class Labelled(shmq.Queue):
    def __init__(self, label):
        super().__init__(ctx=None)
        self.label = label

    def __getstate__(self):
        return super().__getstate__(), self.label

    def __setstate__(self, state):
        super().__setstate__(state[0])
        self.label = state[1]


def test_can_be_subclassed():
    carrier = shmq.Queue[Labelled]()
    carrier.put(Labelled("mine"))
    assert carrier.get().label == "mine"


def test_gives_back_its_descriptors():
    gc.collect()
    before = open_descriptors()
    closed = shmq.Queue()
    closed.close()
    shmq.JoinableQueue().put(shmq.Queue())
    assert open_descriptors() == before


def test_exits_quietly_while_daemon_threads_are_busy():
    run_script("""
        import threading, time, shmq
        class Slow:
            def __reduce__(self):
                return time.sleep, (0.001,)
        class Lingers:
            def __del__(self, sleep=time.sleep):
                sleep(0.3)
        idle, busy, lingers = shmq.Queue(), shmq.Queue(), Lingers()
        busy.put_many([Slow()] * 2000)
        threading.Thread(target=idle.get, daemon=True).start()
        threading.Thread(target=busy.get_many, args=(2000,), daemon=True).start()
        time.sleep(0.02)
    """)


def test_works_in_a_small_address_space():
    run_script("""
        import resource, shmq
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        queues = [shmq.Queue() for _ in range(20)]
        queues[0].put(bytes(10 << 20))
        assert len(queues[0].get()) == 10 << 20
    """)


def test_needs_no_room_in_dev_shm_and_leaves_nothing_there():
    own_mounts = ["unshare", "--user", "--map-root-user", "--mount"]
    if subprocess.run([*own_mounts, "true"], capture_output=True, check=False).returncode != 0:
        pytest.skip("user namespaces are not allowed")
    script = 'mount -t tmpfs -o size=1M none /dev/shm && { "$@"; ls -A /dev/shm; } 2>/dev/null'
    code = """
        import os, shmq
        del os.environ["SHMQ_DIR"]
        items, pool = shmq.JoinableQueue(), shmq.ProcessPoolExecutor(2)
        items.put(pool.submit(bytes, 50 << 20).result())
        print(len(items.get()) >> 20, flush=True)
        os.kill(os.getpid(), 9)
    """
    assert run_script(code, prefix=[*own_mounts, "sh", "-c", script, "sh"]) == "50\n"
    assert not os.listdir(os.environ["SHMQ_DIR"])
