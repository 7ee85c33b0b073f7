"""NumPy arrays: copies from get, views in task, and views that are kept too long."""

import gc
import os
import tracemalloc
from pathlib import Path

import pytest

import shmq
from support import LONG, finish, run_script, start

numpy = pytest.importorskip("numpy")
LENGTH = 200_000


def filled(value):
    return numpy.full(LENGTH, value, numpy.uint8)


def read_only(array):
    array.flags.writeable = False
    return array


def is_in_shared_memory(array):
    for line in Path("/proc/self/maps").read_text().splitlines():
        addresses, permissions = line.split()[:2]
        low, high = (int(address, 16) for address in addresses.split("-"))
        if low <= array.ctypes.data < high:
            return permissions.endswith("s")
    raise AssertionError("it is not mapped")


def overwrite(items):
    """Sends so much through the small queue that every block is used again."""
    for _ in range(30):
        items.put(filled(255))
        items.get()


@pytest.fixture
def items():
    return shmq.Queue(size=1 << 20)


GRID = numpy.arange(120_000, dtype=numpy.float64).reshape(300, 400)
ARRAYS = {
    "plain": GRID,
    "fortran": numpy.asfortranarray(GRID),
    "strided": GRID[::2, ::-3],
    "broadcast": numpy.broadcast_to(GRID[0], (300, 400)),
    "read-only": read_only(GRID.copy()),
    "read-only fortran": read_only(GRID.T.copy("F")),
    "small read-only": read_only(numpy.arange(5)),
    "empty": numpy.empty((0, 3)),
    "scalar": numpy.array(7),
    "records": read_only(numpy.ones(9000, numpy.dtype("u1,>f8", align=True))),
    "dates": read_only(numpy.arange(9000).astype("datetime64[s]")),
    "objects": numpy.array([{1}, None] * 3000),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_an_array_from_get_is_the_callers_own(kind):
    items, sent = shmq.Queue(), ARRAYS[kind]
    items.put({"array": sent})
    got = items.get()["array"]
    assert got.dtype == sent.dtype and numpy.array_equal(got, sent)
    assert got.flags.writeable and got.flags.aligned
    assert not numpy.shares_memory(got, sent) and not is_in_shared_memory(got)


@pytest.mark.parametrize("make", [numpy.ones, lambda n: read_only(numpy.ones(n)), bytes])
def test_put_makes_no_copy_but_the_one_into_the_queue(make):
    items, large = shmq.Queue(), make(4 << 20)
    tracemalloc.start()
    items.put(("frame", large))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1 << 20


def test_an_array_in_a_task_is_a_read_only_view(items):
    items.put([filled(1), numpy.arange(10_000.0)])
    with items.task() as (ones, numbers):
        for view in ones, numbers:
            assert is_in_shared_memory(view) and view.ctypes.data % 64 == 0
            with pytest.raises(ValueError):
                view.flags.writeable = True
        assert (ones.sum(), numbers[-1]) == (LENGTH, 9999)
        items.put(ones)
    assert items.get().flags.writeable


@pytest.mark.parametrize("ending", ["ack", "exception", "dropped", "closed"])
def test_a_view_that_outlives_its_block_keeps_its_bytes(items, ending):
    items.put(filled(1))
    task = items.task()
    part = task.__enter__()[1000:]
    if ending == "dropped":
        del task
    elif ending == "exception":
        task.__exit__(KeyError, KeyError(), None)
    elif ending == "closed":
        other = shmq.Queue()
        other.put(items)
        items.close()
        items = other.get()
        assert part.max() == 1
        task.__exit__(None, None, None)
    else:
        task.__exit__(None, None, None)
    assert items.qsize() == (ending in ("dropped", "exception"))
    overwrite(items)
    items.close()
    gc.collect()
    assert part.min() == part.max() == 1


def test_many_kept_views_hold_up_nobody(items):
    kept = []
    for value in range(40):
        items.put(filled(value), timeout=LONG)
        with items.task() as view:
            if value % 3:
                kept.append((value, view))
    assert all(view.min() == view.max() == value for value, view in kept)


def test_a_memoryview_that_outlives_its_block_keeps_its_bytes(items):
    for data in b"short", b"x" * LENGTH:
        items.put_bytes(data)
        with items.task_bytes() as view:
            assert view.readonly
        overwrite(items)
        assert view == data


def check_later(view, go):
    go.get(timeout=LONG)
    assert view.min() == view.max() == 1


def test_a_view_that_a_child_inherits_keeps_its_bytes(items):
    go = shmq.Queue()
    items.put(filled(1))
    with items.task() as view:
        child = start(check_later, view, go)
        del view
    overwrite(items)
    go.put(True)
    finish(child)


def test_a_child_that_leaves_its_parents_block_acks_nothing(items):
    items.put(filled(1))
    with items.task():
        child = os.fork()
        if child != 0:
            assert os.waitpid(child, 0)[1] == 0
            assert items.stats()["in_flight"] == 1
    if child == 0:
        os._exit(0)
    assert items.stats()["acked"] == 1


def test_numpy_is_not_imported_for_nothing():
    run_script("""
        import sys, shmq
        shmq.Queue().put({1})
        assert "numpy" not in sys.modules
    """)
