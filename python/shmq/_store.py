"""Keeps the descriptors of items that are in a queue, such as connections and other queues.

multiprocessing has the receiver fetch a descriptor from the sender, once. That fails if the sender
has exited, and for an item that is delivered again. Here the kernel keeps it instead: it waits in a
socket pair that every holder of the queue has, in a datagram whose bytes are a random key.
"""

import array
import contextlib
import errno
import fcntl
import os
import socket
import termios
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ._descriptors import Descriptor, Descriptors, Reduced

_KEY_BYTES = 16
_MOST_DESCRIPTORS = 8


class _Loading(threading.local):
    # If not None, the keys of the item being unpickled go here, and stay in the store.
    kept: list[bytes] | None = None


_loading = _Loading()
_stores: "weakref.WeakValueDictionary[bytes, DescriptorStore]" = weakref.WeakValueDictionary()
# A record lock, which a death releases, keeps out other processes but not other threads.
_thread_lock = threading.RLock()


def _renew_lock() -> None:
    global _thread_lock
    _thread_lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


class DescriptorStore:
    def __init__(self, name: bytes, ends: Sequence[Descriptor]) -> None:
        self._name = name
        self._inlet, self._outlet = ends
        _stores[name] = self

    @classmethod
    def create(cls) -> "DescriptorStore":
        ends = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        return cls(os.urandom(_KEY_BYTES), [Descriptor(end.detach()) for end in ends])

    def __reduce__(self) -> Reduced:
        return _adopt, (self._name, Descriptors(self._inlet.number, self._outlet.number))

    def deposit(self, descriptors: Descriptors, keys: list[bytes]) -> Reduced:
        """Returns what stands for them in a pickle, and adds their key to `keys`."""
        key = os.urandom(_KEY_BYTES)
        with _as_socket(self._inlet) as inlet, contextlib.suppress(OSError):
            # A search needs room to send datagrams round again.
            room = inlet.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
            if _ask(self._inlet, termios.TIOCOUTQ) < room * 3 // 4:
                _send(inlet, key, descriptors.numbers)
                keys.append(key)
                return _fetch, (self._name, key)
        return descriptors.through_multiprocessing()

    def discard(self, keys: Sequence[bytes]) -> None:
        for key in keys:
            self.find(key, remove=True)

    def find(self, key: bytes, *, remove: bool) -> list[Descriptor] | None:
        with _thread_lock, _as_socket(self._inlet) as inlet, _as_socket(self._outlet) as outlet:
            try:
                fcntl.lockf(outlet, fcntl.LOCK_EX)
                for _ in range(_ask(self._outlet, termios.FIONREAD) // _KEY_BYTES):
                    first, descriptors = _peek(outlet)
                    if first == key:
                        if remove:
                            outlet.recv(_KEY_BYTES)
                        return descriptors
                    # To the back before it leaves the front, so that a death loses nothing.
                    _send(inlet, first, [descriptor.number for descriptor in descriptors])
                    outlet.recv(_KEY_BYTES)
            finally:
                fcntl.lockf(outlet, fcntl.LOCK_UN)
        return None


def load_keeping(load: Callable[[], Any], keys: list[bytes]) -> Any:
    """Unpickles an item that may be delivered again. The caller discards `keys` after the ack."""
    outer, _loading.kept = _loading.kept, keys
    try:
        return load()
    finally:
        _loading.kept = outer


def _adopt(name: bytes, ends: list[Descriptor]) -> DescriptorStore:
    return _stores.get(name) or DescriptorStore(name, ends)


def _fetch(name: bytes, key: bytes) -> list[Descriptor]:
    store, kept = _stores.get(name), _loading.kept
    descriptors = store.find(key, remove=kept is None) if store else None
    if descriptors is None:
        raise OSError(
            errno.EBADF,
            "the item holds a connection or a queue that has been taken already, or that was sent "
            "through another queue. Pass such an item on with put, and not as bytes.",
        )
    if kept is not None:
        kept.append(key)
    return descriptors


@contextlib.contextmanager
def _as_socket(descriptor: Descriptor) -> Iterator[socket.socket]:
    borrowed = socket.socket(fileno=descriptor.number)
    try:
        borrowed.setblocking(False)
        yield borrowed
    finally:
        borrowed.detach()


def _ask(descriptor: Descriptor, request: int) -> int:
    answer = array.array("i", [0])
    fcntl.ioctl(descriptor.number, request, answer)
    return answer[0]


def _send(inlet: socket.socket, key: bytes, numbers: Sequence[int]) -> None:
    inlet.sendmsg([key], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", numbers))])


def _peek(outlet: socket.socket) -> tuple[bytes, list[Descriptor]]:
    numbers = array.array("i")
    room = socket.CMSG_SPACE(_MOST_DESCRIPTORS * numbers.itemsize)
    key, rights, flags, _ = outlet.recvmsg(
        _KEY_BYTES, room, socket.MSG_PEEK | socket.MSG_CMSG_CLOEXEC
    )
    for _, _, data in rights:
        numbers.frombytes(data)
    descriptors = [Descriptor(number) for number in numbers]
    if flags & socket.MSG_CTRUNC:
        raise OSError(errno.EMFILE, "too many files are open. Close some, or raise ulimit -n.")
    return key, descriptors
