"""Named queues and topics, and their errors."""

import json
import os
import queue
import subprocess

import pytest

import shmq
from support import LONG, finish, program, run, start


def qtool(*arguments, given=b""):
    command = [program("qtool"), *arguments]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout


def test_is_shared_with_qtool():
    with shmq.Queue.create("jobs", 5, size=1 << 20, mode=0o640) as jobs:
        qtool("send", "jobs", given=b"one\ntwo\n")
        assert jobs.get_bytes() == b"one"
        jobs.put_bytes(b"three")
        report = json.loads(qtool("inspect", "jobs", "--json"))
        assert all(report[key] == jobs.stats()[key] for key in ("size", "depth", "sent", "acked"))
    assert qtool("recv", "jobs", "--drain") == b"two\nthree\n"


@pytest.mark.parametrize("algorithm", ["scq", "vyukov", "lanes"])
def test_uses_a_queue_of_slots(algorithm):
    shmq.Queue.create("slots", algorithm=algorithm, capacity=2, max_message=50_000)
    slots = shmq.Queue.open_or_create("slots")
    slots.put_many([bytearray(30_000), 2])
    assert slots.full() and slots.maxsize == 2
    with slots.task() as item:
        assert item == bytearray(30_000)
    with pytest.raises(ValueError, match="slots"):
        slots.put(bytes(60_000))
    assert slots.get_many() == [2]


def put_one(items):
    items.put(1)


def test_passes_to_a_child_with_its_folder(context, queue_folder, monkeypatch):
    (queue_folder / "inner").mkdir()
    monkeypatch.chdir(queue_folder)
    items = shmq.Queue.create("items", directory="inner")
    monkeypatch.chdir("/")
    run(put_one, items, context=context)
    assert (items.get_nowait(), items.name) == (1, "items")


def test_a_temporary_queue_goes_with_its_last_holder(queue_folder):
    items = shmq.Queue.create("items", temporary=True)
    assert os.listdir(queue_folder) == ["shmq.items"]
    items.close()
    assert not os.listdir(queue_folder)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: shmq.Queue.open("absent"), FileNotFoundError, "absent"),
        (lambda: shmq.Queue.remove("absent"), FileNotFoundError, "absent"),
        (lambda: shmq.Queue.create("jobs"), FileExistsError, "exists"),
        (lambda: shmq.Queue.create("a/b"), ValueError, "a/b"),
        (lambda: shmq.Queue.create("a\0b"), ValueError, "null"),
        (lambda: shmq.Queue.create("new", size=1), ValueError, "size"),
        (lambda: shmq.Queue.create("new", size=0), ValueError, "size"),
        (lambda: shmq.Queue.create("new", size=-1), ValueError, "size is out of range"),
        (lambda: shmq.Queue.create("new", size="1M"), TypeError, "size must be an integer"),
        (lambda: shmq.Queue.create("new", sise=1), TypeError, "no option 'sise'"),
        (lambda: shmq.Queue.open_or_create("jobs", size=2 << 20), ValueError, "jobs"),
        (lambda: shmq.Queue.open("jobs").put(bytes(1 << 20)), ValueError, "jobs"),
        (lambda: shmq.Topic.open("jobs"), ValueError, "Queue.open"),
        (lambda: shmq.JoinableQueue.create("new"), TypeError, "cannot have a name"),
    ],
)
def test_errors_are_pythons_own(call, error, words, queue_folder):
    shmq.Queue.create("jobs", size=1 << 20)
    with pytest.raises(error, match=words):
        call()
    assert os.listdir(queue_folder) == ["shmq.jobs"]


def test_a_waiter_learns_of_a_removal():
    items = shmq.Queue.create("items")
    shmq.Queue.remove("items")
    with pytest.raises(FileNotFoundError, match="removed"):
        items.get(timeout=LONG)


@pytest.fixture(params=["anonymous", "named"])
def topic(request):
    if request.param == "named":
        return shmq.Topic.create("news", size=1 << 20, history=2)
    return shmq.Topic(size=1 << 20, history=2)


def test_each_subscription_gets_every_item(topic):
    topic.put_many([1, 2, 3])
    private, first, second = topic.subscribe(), topic.subscribe("ours"), topic.subscribe("ours")
    topic.put(4)
    assert private.get_many() == [2, 3, 4]
    assert (first.get(), second.qsize(), second.get(), first.get()) == (2, 2, 3, 4)
    topic.unsubscribe("ours")
    with pytest.raises(FileNotFoundError):
        first.get(timeout=LONG)


def test_a_lossy_subscription_is_told_what_it_missed(topic):
    lossy = topic.subscribe(lossy=True)
    for number in range(1000):
        topic.put((number, bytes(5000)), timeout=LONG)
    got = lossy.get_many()
    assert got[-1][0] == 999 and 0 < lossy.missed == 1000 - len(got)


def test_senders_wait_for_a_subscription_until_it_is_closed(topic):
    with topic.subscribe(), pytest.raises(queue.Full):
        topic.put_many([bytes(5000)] * 1000, block=False)
    topic.put_many([bytes(5000)] * 1000, timeout=LONG)


def forward(subscription, results):
    results.put(subscription.get(timeout=LONG))


def test_a_named_subscription_passes_to_a_child(context):
    topic, results = shmq.Topic(), shmq.Queue()
    subscription = topic.subscribe("ours")
    topic.put("news")
    finish(start(forward, subscription, results, context=context))
    assert results.get_nowait() == "news" and subscription.empty()


def test_a_topic_refuses_descriptors(topic):
    with pytest.raises(TypeError, match="topic"):
        topic.put(shmq.Queue())
