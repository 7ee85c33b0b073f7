"""What can be sent: whatever multiprocessing sends, and more."""

import collections
import copyreg
import functools
import multiprocessing
import os
import pickle
import queue
import random
import signal
import socket
import threading
from multiprocessing.reduction import ForkingPickler

import pytest

import shmq
from support import FORK, LONG, die, finish, run, start


def through_a_queue(item):
    carrier = shmq.Queue()
    carrier.put(item)
    return carrier.get_nowait()


def test_objects_keep_their_shape():
    shared = [1]
    cycle = [shared, shared]
    cycle.append(cycle)
    got = through_a_queue(cycle)
    assert got[0] is got[1] and got[2] is got
    ordered = collections.OrderedDict(a="é" * 100_000, b=10**5000, c=bytearray(100_000))
    assert through_a_queue(ordered) == ordered
    assert through_a_queue(None) is None
    assert through_a_queue(functools.partial(str.join, "-"))("ab") == "a-b"


def random_data(generator, depth=0):
    atoms = [None, True, 0, -(2**70), -0.0, float("inf"), "", "é\udc80😀", b"\0", abs, int]
    kind = generator.choice([tuple, list, dict, None, None]) if depth < 4 else None
    if kind is None:
        return generator.choice(atoms)
    parts = [random_data(generator, depth + 1) for _ in range(generator.randrange(5))]
    return (
        dict(zip(generator.sample(atoms, 4), parts, strict=False)) if kind is dict else kind(parts)
    )


def test_plain_data_arrives_as_it_was_sent():
    generator = random.Random(1)
    for items in shmq.Queue(), shmq.Queue.create("named"):
        for _ in range(1000):
            data = random_data(generator)
            items.put([[data]] * 2)
            first, second = items.get()
            assert repr(first) == repr([data]) and first is second


def test_an_unpicklable_item_raises_in_put():
    items = shmq.Queue(1)
    for item in lambda: 0, threading.Lock(), [bytearray(100_000), (n for n in "")]:
        with pytest.raises((pickle.PicklingError, TypeError, AttributeError)):
            items.put(item)
    items.put_nowait(1)
    assert items.get_many() == [1]


def test_reducers_count_whenever_they_are_registered():
    class First:
        pass

    class Second:
        pass

    items = shmq.Queue()
    items.put({1})
    ForkingPickler.register(First, lambda _: (str, ("first",)))
    copyreg.pickle(Second, lambda _: (str, ("second",)))
    items.put((First(), Second()))
    assert items.get_many() == [{1}, ("first", "second")]


def send_ends_and_exit(carrier):
    reader, writer = multiprocessing.Pipe(duplex=False)
    near, far = socket.socketpair()
    inner = shmq.JoinableQueue()
    writer.send("by pipe")
    near.sendall(b"by socket")
    inner.put("by queue")
    carrier.put({"pipe": reader, "socket": far, "queue": inner})
    die()


def test_descriptors_outlive_their_sender(context):
    carrier = shmq.Queue()
    run(send_ends_and_exit, carrier, context=context, status=-signal.SIGKILL)
    got = carrier.get_nowait()
    with got["pipe"] as reader, got["socket"] as far:
        assert (reader.recv(), reader.writable, far.recv(99)) == ("by pipe", False, b"by socket")
        with pytest.raises(EOFError):
            reader.recv()
    assert got["queue"].get_nowait() == "by queue"
    got["queue"].task_done()
    got["queue"].join()


def die_in_task(carrier):
    with carrier.task() as writer:
        writer.send(1)
        die()


def test_a_connection_is_delivered_again_and_then_let_go():
    carrier = shmq.Queue()
    reader, writer = multiprocessing.Pipe(duplex=False)
    with writer:
        carrier.put(writer)
    run(die_in_task, carrier, status=-signal.SIGKILL)
    with carrier.task(LONG) as again, again:
        again.send(2)
    assert (reader.recv(), reader.recv()) == (1, 2)
    with pytest.raises(EOFError):
        reader.recv()


def test_a_connection_that_is_not_sent_is_let_go():
    carrier = shmq.Queue(1)
    carrier.put(0)
    reader, writer = multiprocessing.Pipe(duplex=False)
    with writer:
        with pytest.raises(queue.Full):
            carrier.put_nowait(writer)
        with pytest.raises(queue.Full):
            carrier.put_many([writer], block=False)
        with pytest.raises(TypeError):
            carrier.put([writer, threading.Lock()])
    with pytest.raises(EOFError):
        reader.recv()


def answer_all(requests):
    for number, writer in iter(requests.get, None):
        with writer:
            writer.send(number)


def test_many_connections_find_their_items():
    requests, readers = shmq.Queue(), []
    workers = [start(answer_all, requests) for _ in range(3)]
    for worker in workers:
        signal_to(worker, signal.SIGSTOP)
    # More than the kernel will keep for us, so the rest are fetched from this process.
    for number in range(300):
        reader, writer = multiprocessing.Pipe(duplex=False)
        readers.append(reader)
        with writer:
            requests.put((number, writer))
    requests.put_many([None] * 3)
    for worker in workers:
        signal_to(worker, signal.SIGCONT)
    assert [reader.recv() for reader in readers] == list(range(300))
    for worker in workers:
        finish(worker)


def signal_to(process, number):
    os.kill(process.pid, number)


def reply_through(receive):
    receive().put("reply")


def test_a_queue_passes_through_multiprocessings_own_channels():
    reader, writer = multiprocessing.Pipe(duplex=False)
    child = start(reply_through, reader.recv)
    replies = shmq.Queue()
    writer.send(replies)
    assert replies.get(timeout=LONG) == "reply"
    finish(child)


def test_a_named_queue_carries_connections_and_is_carried_by_name():
    named = shmq.Queue.create("carrier")
    reader, writer = multiprocessing.Pipe(duplex=False)
    pickle.loads(pickle.dumps(named)).put(writer)
    named.get().send(1)
    assert reader.recv() == 1


def test_a_managers_proxy_passes():
    with FORK.Manager() as manager:
        remote = manager.Queue()
        through_a_queue(remote).put(1)
        assert remote.get_nowait() == 1


def test_a_damaged_packet_is_an_error():
    items = shmq.Queue()
    items.put([pickle.PickleBuffer(bytes(20_000)), pickle.PickleBuffer(bytes(30_000))])
    sound = items.get_bytes()
    generator = random.Random(1)
    for _ in range(200):
        damaged = bytearray(sound)
        word = generator.choice([0, 2, 3, 4, 5]) * 8
        damaged[word : word + 8] = generator.randrange(1 << 16, 1 << 64).to_bytes(8, "little")
        for message in damaged, sound[: generator.randrange(len(sound))]:
            items.put_bytes(message)
            with pytest.raises(shmq.NotPickled):
                items.get_nowait()
    items.put_bytes(sound)
    assert [len(buffer) for buffer in items.get_nowait()] == [20_000, 30_000]
