"""Each workload takes a contender's name and a count, and returns seconds. It checks what came."""

import contextlib
import functools
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

from contenders import FORK, LINKS, make_pool

import shmq

TUPLE = (12345, "resize", 0.5)
PATIENCE = 120
should_pin = True


@functools.cache
def frame():
    import numpy

    return numpy.random.default_rng(1).integers(0, 256, (1080, 1920, 3), numpy.uint8)


def in_processes(*sides):
    """Runs each side(meet) in a process of its own, and returns their results."""
    cpus = sorted(os.sched_getaffinity(0))
    barrier, pipes, children = FORK.Barrier(len(sides), timeout=PATIENCE), [], []
    try:
        for index, side in enumerate(sides):
            own = cpus[index :: len(sides)] if should_pin and len(cpus) > 1 else cpus
            reader, writer = FORK.Pipe(duplex=False)
            with writer:
                children.append(
                    FORK.Process(target=_report, args=(side, own, barrier.wait, writer))
                )
                children[-1].start()
            pipes.append(reader)
        for pipe in pipes:
            if not pipe.poll(PATIENCE):
                raise TimeoutError("a contender is stuck")
        return [pipe.recv() for pipe in pipes]
    except BaseException:
        for child in children:
            child.kill()
        raise
    finally:
        for child in children:
            child.join()


def _report(side, cpus, meet, writer):
    os.sched_setaffinity(0, cpus)
    writer.send(side(meet))


@contextlib.contextmanager
def new_link(name, raw=False, bound=0):
    with tempfile.TemporaryDirectory() as folder:
        link = LINKS[name](folder, raw, bound)
        try:
            yield link
        finally:
            link.remove()


def stream(name, count, *, item, raw=False, bound=0):
    """From the first put to the last get, after a tenth as many to warm up."""
    sent = item() if callable(item) else item
    with new_link(name, raw, bound) as link:

        def produce(meet):
            put = link.sender()
            for length in count // 10 + 1, count:
                meet()
                start = time.monotonic()
                for _ in range(length):
                    put(sent)
            meet()
            link.close()
            return start

        def consume(meet):
            get = link.receiver()
            for length in count // 10 + 1, count:
                meet()
                for _ in range(length):
                    got = get()
            end = time.monotonic()
            meet()
            link.close()
            assert (got == sent).all() if callable(item) else got == sent
            return end

        start, end = in_processes(produce, consume)
    return end - start


def round_trip(name, count):
    with new_link(name) as there, new_link(name) as back:

        def side(meet, asks):
            get = (back if asks else there).receiver()
            meet()
            put = (there if asks else back).sender()
            for length in count // 10 + 1, count:
                meet()
                start = time.monotonic()
                if asks:
                    for _ in range(length):
                        put(TUPLE)
                        assert get() == TUPLE
                else:
                    for _ in range(length):
                        put(get())
            seconds = time.monotonic() - start
            meet()
            there.close()
            back.close()
            return seconds

        return in_processes(lambda meet: side(meet, True), lambda meet: side(meet, False))[0]


def pool_tasks(name, count, *, one_at_a_time=False):
    """Two workers, already running. Each task has a submit and a result of its own."""

    def parent(_meet):
        with make_pool(name, 2) as pool:
            list(pool.map(time.sleep, [0.02] * 4))
            start = time.monotonic()
            if one_at_a_time:
                results = [pool.submit(abs, number).result() for number in range(count)]
            else:
                futures = [pool.submit(abs, number) for number in range(count)]
                results = [future.result() for future in futures]
            seconds = time.monotonic() - start
        assert results == list(range(count))
        return seconds

    return in_processes(parent)[0]


def cpu_seconds(pids):
    threads = [thread for pid in pids for thread in Path(f"/proc/{pid}/task").iterdir()]
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def share_of_a_core(pids, seconds=2):
    time.sleep(0.5)
    before = cpu_seconds(pids)
    time.sleep(seconds)
    return (cpu_seconds(pids) - before) / seconds


def idle_queue():
    queue = shmq.Queue()
    waiter = FORK.Process(target=queue.get)
    waiter.start()
    share = share_of_a_core([waiter.pid])
    queue.put(None)
    waiter.join()
    return share


def idle_pool():
    """The parent and eight workers together."""
    with make_pool("shmq", 8) as pool:
        pool.submit(int).result()
        return share_of_a_core([os.getpid(), *pool._processes])


def ctrl_c():
    """The longest of 20 waits for a signal that goes to another thread, which is the worst case."""
    queue, times, delays = shmq.Queue(), [], []
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt():
        times.append(time.monotonic())
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    for attempt in range(20):
        timer = threading.Timer(0.01 + attempt * 0.0017, interrupt)
        try:
            timer.start()
            queue.get()
        except KeyboardInterrupt:
            delays.append(time.monotonic() - times[-1])
        timer.join()
    return max(delays)
