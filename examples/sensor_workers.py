"""Python workers for the C++ producer in sensor.cpp. One is killed, and no recording is lost."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import struct

import shmq


def pitch(samples):
    """Counts the rising zero crossings in one second."""
    return sum(before < 0 <= after for before, after in itertools.pairwise(samples))


def work(recordings):
    with contextlib.suppress(shmq.ShutDown):
        while True:
            task = recordings.task_bytes()
            with task as message:  # the producer's bytes, in place
                (number,) = struct.unpack_from("I", message)
                if number == 7 and task.deliveries == 1:
                    os.kill(os.getpid(), signal.SIGKILL)
                # With NumPy: numpy.frombuffer(message, numpy.float32, offset=4)
                hertz = pitch(message[4:].cast("f"))
                line = f"recording {number:2}: {hertz} Hz, delivery {task.deliveries}\n"
                print(line, end="", flush=True)


if __name__ == "__main__":
    recordings = shmq.Queue.open_or_create("recordings", size=4 << 20)
    workers = [multiprocessing.Process(target=work, args=(recordings,)) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    shmq.Queue.remove("recordings")
