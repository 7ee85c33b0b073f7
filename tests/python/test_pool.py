"""ProcessPoolExecutor, where it goes beyond what CPython's own tests ask."""

import asyncio
import concurrent.futures
import contextlib
import gc
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures.process import BrokenProcessPool

import pytest

import shmq
from support import FORK, LONG, die, has_ended, open_descriptors, run, run_script, wait_until


def pool_of(workers, **options):
    return shmq.ProcessPoolExecutor(workers, FORK, **options)


def die_at_first(runs, deaths):
    runs.put(os.getpid())
    if runs.qsize() <= deaths:
        die()
    return "survived"


def test_a_dead_workers_task_runs_again(context):
    runs = shmq.Queue()
    with shmq.ProcessPoolExecutor(1, context) as pool:
        assert pool.submit(die_at_first, runs, 2).result(LONG) == "survived"
    assert len(set(runs.get_many())) == 3


@pytest.mark.parametrize("deliveries", [1, 3])
def test_only_the_task_that_keeps_killing_fails(deliveries):
    runs = shmq.Queue()
    with pool_of(2, max_deliveries=deliveries) as pool:
        before = [pool.submit(abs, -number) for number in range(50)]
        killer = pool.submit(die_at_first, runs, 99)
        after = [pool.submit(abs, -number) for number in range(50)]
        with pytest.raises(shmq.BrokenTask, match="max_deliveries"):
            killer.result(LONG)
        assert [future.result(LONG) for future in before + after] == [*range(50), *range(50)]
        assert pool.submit(abs, -1).result(LONG) == 1
    assert runs.qsize() == deliveries


def test_workers_may_be_killed_at_any_moment(context):
    generator, kills = random.Random(1), 0
    with shmq.ProcessPoolExecutor(3, context, max_deliveries=1000) as pool:
        while kills < 12:
            futures = [pool.submit(pow, number, 2) for number in range(2000)]
            for _ in range(3):
                time.sleep(generator.uniform(0, 0.01))
                with contextlib.suppress(IndexError):
                    generator.choice(list(pool._processes.values())).kill()
                    kills += 1
            assert [future.result(LONG) for future in futures] == [n * n for n in range(2000)]


def leave_a_child_and_die(runs, go):
    if os.fork() == 0:
        go.get(timeout=LONG)
        os._exit(0)
    return die_at_first(runs, 1)


def test_a_death_is_seen_though_the_workers_child_lives():
    runs, go = shmq.Queue(), shmq.Queue()
    with pool_of(1) as pool:
        assert pool.submit(leave_a_child_and_die, runs, go).result(LONG / 2) == "survived"
        go.put_many([1, 2])


@pytest.mark.parametrize(("initializer", "cause"), [(die, "SIGKILL"), (sys.exit, "initializer")])
def test_workers_that_cannot_start_break_the_pool(initializer, cause):
    with pool_of(1, initializer=initializer) as pool, pytest.raises(BrokenProcessPool, match=cause):
        pool.submit(abs, 1).result(LONG)


def report_and_wait(started, go):
    started.put(os.getpid())
    return go.get(timeout=LONG)


def test_a_task_can_be_cancelled_until_it_starts():
    started, go, ran = shmq.Queue(), shmq.Queue(), shmq.Queue()
    with pool_of(1) as pool:
        first = pool.submit(report_and_wait, started, go)
        queued = pool.submit(ran.put, "cancelled")
        others = [pool.submit(abs, number) for number in range(3000)]
        started.get(timeout=LONG)
        assert first.running() and not first.cancel() and not queued.running()
        assert queued.cancel() and all(future.cancel() for future in others[::2])
        go.put("done")
        assert not concurrent.futures.wait([first, queued, *others], LONG).not_done
    assert first.result() == "done" and ran.empty()
    assert [future.result() for future in others[1::2]] == list(range(1, 3000, 2))


def test_cancel_tells_the_truth_in_a_race():
    ran, cancelled = shmq.Queue.create("ran"), set()
    with pool_of(2) as pool:
        for round_ in range(20):
            futures = {(round_, n): pool.submit(ran.put, (round_, n)) for n in range(20)}
            time.sleep(round_ / 10_000)
            cancelled |= {key for key, future in futures.items() if future.cancel()}
    everything = {(round_, n) for round_ in range(20) for n in range(20)}
    assert {ran.get() for _ in range(ran.qsize())} == everything - cancelled


class Unreadable(Exception):
    def __init__(self, needs, two):
        super().__init__(needs)


def raise_unreadable():
    raise Unreadable(1, 2)


def test_what_cannot_be_pickled_or_unpickled_fails_alone():
    with pool_of(1) as pool:
        assert isinstance(pool.submit(id, threading.Lock()).exception(LONG), TypeError)
        assert isinstance(pool.submit(threading.Lock).exception(LONG), TypeError)
        for future in pool.submit(id, Unreadable(1, 2)), pool.submit(raise_unreadable):
            assert isinstance(future.exception(LONG), shmq.BrokenTask)
            assert "two" in str(future.exception().__cause__)
        assert pool.submit(abs, -1).result(LONG) == 1


def test_large_arguments_are_not_all_pickled_ahead():
    started, go, large = shmq.Queue(), shmq.Queue(), bytes(10 << 20)
    with pool_of(1) as pool:
        pool.submit(report_and_wait, started, go)
        futures = [pool.submit(len, large) for _ in range(20)]
        started.get(timeout=LONG)
        time.sleep(0.1)
        assert pool._call_queue.qsize() <= 2
        go.put(None)
    assert [future.result() for future in futures] == [10 << 20] * 20


@pytest.mark.parametrize("method", ["terminate_workers", "kill_workers"])
def test_workers_can_be_ended_for_good(method):
    started, go = shmq.Queue(), shmq.Queue()
    with pool_of(1) as pool:
        running, waiting = [pool.submit(report_and_wait, started, go) for _ in range(2)]
        worker = started.get(timeout=LONG)
        getattr(pool, method)()
    assert isinstance(running.exception(), BrokenProcessPool) and waiting.cancelled()
    assert has_ended(worker) and started.empty()


def test_the_workers_end_with_their_parent(context):
    code = f"""if True:
        import multiprocessing, os, shmq, time
        pool = shmq.ProcessPoolExecutor(2, multiprocessing.get_context("{context._name}"))
        holds_the_gil = pool.submit(sum, range(10**12))
        pool.submit(int).result()
        while not holds_the_gil.running():
            time.sleep(0.01)
        if os.fork() == 0:
            os.read(0, 1)
            os._exit(0)
        print(*pool._processes, flush=True)
        os.kill(os.getpid(), 9)
    """
    command = [sys.executable, "-W", "ignore", "-c", code]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        workers = [int(pid) for pid in parent.stdout.readline().split()]
        try:
            assert len(workers) == 2
            wait_until(lambda: all(map(has_ended, workers)))
        finally:
            for worker in workers:
                if not has_ended(worker):
                    os.kill(worker, signal.SIGKILL)


def test_the_workers_outlive_the_thread_that_started_them():
    with pool_of(1) as pool, concurrent.futures.ThreadPoolExecutor(1) as threads:
        worker = threads.submit(pool.submit, os.getpid).result().result(LONG)
        threads.shutdown()
        assert pool.submit(os.getpid).result(LONG) == worker


def test_ctrl_c_at_a_terminal_ends_the_program():
    output = run_script(
        """
        import multiprocessing, os, pathlib, shmq, signal, threading, time
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        context = multiprocessing.get_context("fork")
        both_workers = context.Barrier(2)
        (is_asleep, say_asleep), (never, _) = os.pipe(), os.pipe()

        def meet(_):
            both_workers.wait()

        # Python itself puts off a signal that comes just before a sleep, until its end.
        def watch_main_thread():
            while pathlib.Path("/proc/self/syscall").read_text().split()[1:2] != [hex(never)]:
                time.sleep(0.001)
            os.write(say_asleep, b"!")

        def press_ctrl_c():
            os.read(is_asleep, 1)
            os.killpg(0, signal.SIGINT)
            time.sleep(100)

        try:
            with shmq.ProcessPoolExecutor(2, context) as pool:
                list(pool.map(meet, range(2)))
                future = pool.submit(press_ctrl_c)
                threading.Thread(target=watch_main_thread).start()
                os.read(never, 1)
        except KeyboardInterrupt:
            print(repr(future.exception()))
        """,
        prefix=["env", "PYTHONWARNINGS=ignore"],
    )
    assert output == "KeyboardInterrupt()\n"


def refuse_and_make_another(inherited):
    with pytest.raises(RuntimeError, match="parent"):
        inherited.submit(int)
    with pool_of(1) as own:
        assert own.submit(abs, -1).result(LONG) == 1


def test_a_forked_child_cannot_use_its_parents_pool():
    with pool_of(1) as pool:
        pool.submit(int).result(LONG)
        run(refuse_and_make_another, pool)
        assert pool.submit(abs, -1).result(LONG) == 1


def test_wakes_up_after_a_rest_in_which_a_worker_was_killed():
    with pool_of(1) as pool:
        worker = pool.submit(os.getpid).result(LONG)
        wait_until(lambda: pool._dispatcher._is_resting)
        os.kill(worker, signal.SIGKILL)
        assert pool.submit(os.getpid).result(LONG) != worker
        time.sleep(0.3)
        assert pool.submit(abs, -1).result(LONG) == 1
        time.sleep(0.3)


def test_serves_asyncio():
    async def main(pool):
        return await asyncio.get_running_loop().run_in_executor(pool, pow, 2, 5)

    with pool_of(1) as pool:
        assert asyncio.run(main(pool)) == 32


def test_leaves_nothing_behind():
    gc.collect()
    before = open_descriptors(), threading.active_count()
    with pool_of(2) as pool:
        assert list(pool.map(abs, range(-9, 0), chunksize=4)) == list(range(9, 0, -1))
    assert (open_descriptors(), threading.active_count()) == before
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("value", "error"), [(0, ValueError), ("3", TypeError)])
def test_max_deliveries_is_checked(value, error):
    with pytest.raises(error, match="max_deliveries"):
        pool_of(1, max_deliveries=value)
