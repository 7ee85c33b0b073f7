"""Each way to move items from one process to another, behind one interface.

A link is made in the parent. Each child then calls sender() or receiver() once, which returns the
library's own method where it has one that fits, so that nobody pays for a wrapper needlessly.
"""

import concurrent.futures
import ctypes
import functools
import multiprocessing
import os
import pickle
from pathlib import Path

import shmq

FORK = multiprocessing.get_context("fork")
dumps = functools.partial(pickle.dumps, protocol=5)


class Link:
    """`raw` is for bytes. `bound` is the most items that wait, or 0 for the library's default."""

    def __init__(self, folder, raw, bound):
        self.folder, self.raw, self.bound = folder, raw, bound

    def close(self):
        """In a child, once the other side has everything."""

    def remove(self):
        """In the parent, at the end."""


class Shmq(Link):
    def __init__(self, *settings):
        super().__init__(*settings)
        self.queue = shmq.Queue(self.bound)

    def sender(self):
        return self.queue.put_bytes if self.raw else self.queue.put

    def receiver(self):
        return self.queue.get_bytes if self.raw else self.queue.get


class Standard(Link):
    def __init__(self, *settings):
        super().__init__(*settings)
        self.queue = FORK.Queue(self.bound)

    def sender(self):
        return self.queue.put

    def receiver(self):
        return self.queue.get


class FasterFifo(Standard):
    def __init__(self, *settings):
        import faster_fifo

        Link.__init__(self, *settings)
        self.queue = faster_fifo.Queue(16 << 20)


class ZeroMq(Link):
    def _socket(self, kind):
        import zmq

        self.context = zmq.Context()
        socket = self.context.socket(getattr(zmq, kind))
        socket.set_hwm(100_000)
        return socket, f"ipc://{self.folder}/{id(self)}"

    def sender(self):
        socket, address = self._socket("PUSH")
        socket.connect(address)
        return socket.send if self.raw else lambda item: socket.send(dumps(item))

    def receiver(self):
        socket, address = self._socket("PULL")
        socket.bind(address)
        return socket.recv if self.raw else lambda: pickle.loads(socket.recv())

    def close(self):
        self.context.destroy(linger=0)


class Iceoryx2(Link):
    """Publish and subscribe without loss, in samples of a fixed size. The receiver polls."""

    SAMPLE_BYTES = 64

    def _prefix(self):
        return f"shmq-bench-{os.path.basename(self.folder)}-"

    def _service(self):
        import iceoryx2

        iceoryx2.set_log_level(iceoryx2.LogLevel.Error)
        config = iceoryx2.config.default()
        config.global_cfg.root_path = iceoryx2.Path.new(self.folder)
        config.global_cfg.prefix = iceoryx2.FileName.new(self._prefix())
        self.node = iceoryx2.NodeBuilder.new().config(config).create(iceoryx2.ServiceType.Ipc)

        class Sample(ctypes.Structure):
            _fields_ = (("data", ctypes.c_uint8 * self.SAMPLE_BYTES),)

        name = iceoryx2.ServiceName.new(str(id(self)))
        builder = self.node.service_builder(name).publish_subscribe(Sample)
        builder = builder.enable_safe_overflow(False).subscriber_max_buffer_size(1024)
        return iceoryx2, builder.max_publishers(1).max_subscribers(1).open_or_create()

    def sender(self):
        iceoryx2, service = self._service()
        waiting = iceoryx2.BackpressureStrategy.RetryUntilDelivered
        self.port = service.publisher_builder().backpressure_strategy(waiting).create()
        loan, copy = self.port.loan_uninit, ctypes.memmove

        def send(data):
            sample = loan()
            copy(sample.payload_ptr, data, min(len(data), self.SAMPLE_BYTES))
            sample.assume_init().send()

        return send if self.raw else lambda item: send(dumps(item))

    def receiver(self):
        self.port = self._service()[1].subscriber_builder().create()
        poll, copy = self.port.receive, ctypes.string_at

        def receive():
            while (sample := poll()) is None:
                pass
            return copy(sample.payload_ptr, self.SAMPLE_BYTES)

        return receive if self.raw else lambda: pickle.loads(receive())

    def close(self):
        self.port.delete()
        del self.node

    def remove(self):
        for path in Path("/dev/shm").glob(self._prefix() + "*"):
            path.unlink()


LINKS = {
    "shmq": Shmq,
    "multiprocessing.Queue": Standard,
    "faster-fifo": FasterFifo,
    "pyzmq": ZeroMq,
    "iceoryx2": Iceoryx2,
}


def make_pool(name, workers):
    if name == "loky":
        import loky

        return loky.ProcessPoolExecutor(workers)
    if name == "shmq":
        return shmq.ProcessPoolExecutor(workers, FORK)
    return concurrent.futures.ProcessPoolExecutor(workers, FORK)
