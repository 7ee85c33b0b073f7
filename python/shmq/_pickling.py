"""Pickles as multiprocessing does, but leaves large buffers where they are until the send."""

import copyreg
import os
import pickle
import socket
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from types import SimpleNamespace
from typing import Any

from ._core import LARGE_BUFFER, Packet
from ._descriptors import Descriptor, Descriptors, Reduced
from ._store import DescriptorStore

_PROTOCOL = 5
_REGISTERED: dict[type, Callable[[Any], Any]] = ForkingPickler._extra_reducers  # type: ignore[attr-defined]


class Parcel:
    """An item on its way into a queue. Unless it arrives, somebody must call withdraw()."""

    __slots__ = ("_buffers", "_chunks", "_has_one_receiver", "_keys", "_store", "packet")

    def __init__(
        self,
        item: object,
        store: DescriptorStore | None,
        tag: int = 0,
        has_one_receiver: bool = True,
    ) -> None:
        self._store = store
        self._has_one_receiver = has_one_receiver
        self._keys: list[bytes] = []
        self._chunks: list[Any] = []
        self._buffers: list[Any] = []
        pickler = pickle.Pickler(self, _PROTOCOL, buffer_callback=self._stays_in_band)
        pickler.dispatch_table = self  # type: ignore[assignment]
        try:
            pickler.dump(item)
            self.packet = Packet(self._chunks, self._buffers, tag)
        except BaseException:
            self.withdraw()
            raise

    def withdraw(self) -> None:
        """Lets go of the item's descriptors, so that their other ends can see them close."""
        if self._store is not None:
            self._store.discard(self._keys)

    def write(self, chunk: Any) -> None:
        """As the pickler's file. A long bytes object arrives here uncopied."""
        self._chunks.append(chunk)

    def __getitem__(self, cls: type) -> Callable[[Any], Any]:
        """As the pickler's dispatch table. It sees reducers that are registered at any time."""
        if cls in _HOLDING_DESCRIPTORS and (self._store is not None or not self._has_one_receiver):
            return _HOLDING_DESCRIPTORS[cls] or self._deposit
        reducer = _REGISTERED.get(cls) or copyreg.dispatch_table.get(cls)
        if reducer is not None:
            return reducer
        if cls is getattr(sys.modules.get("numpy"), "ndarray", None):
            return _reduce_array
        raise KeyError(cls)

    def _stays_in_band(self, buffer: pickle.PickleBuffer) -> bool:
        memory = buffer.raw()
        if memory.nbytes < LARGE_BUFFER:
            return True
        self._buffers.append(memory)
        return False

    def _deposit(self, descriptors: Descriptors) -> Reduced:
        if self._store is None:
            raise TypeError(
                "a topic cannot carry a connection, a socket or an anonymous queue, because only "
                "one subscriber could have it. Send a named queue, or use a Queue."
            )
        return self._store.deposit(descriptors, self._keys)


def _rebuild_connection(descriptors: list[Descriptor], readable: bool, writable: bool) -> Any:
    return Connection(os.dup(descriptors[0].number), readable, writable)


def _reduce_connection(connection: Any) -> Reduced:
    descriptors = Descriptors(connection.fileno())
    return _rebuild_connection, (descriptors, connection.readable, connection.writable)


def _rebuild_socket(descriptors: list[Descriptor], *kind: int) -> socket.socket:
    family, type_, protocol = kind
    return socket.socket(family, type_, protocol, os.dup(descriptors[0].number))


def _reduce_socket(end: socket.socket) -> Reduced:
    return _rebuild_socket, (Descriptors(end.fileno()), end.family, end.type, end.proto)


_HOLDING_DESCRIPTORS: dict[type, Callable[[Any], Reduced] | None] = {
    Connection: _reduce_connection,
    socket.socket: _reduce_socket,
    Descriptors: None,
}


def _reduce_array(array: Any) -> Any:
    """Left to itself, NumPy keeps a strided array in band, and a read-only one read-only."""
    flags = array.flags
    if not (flags.writeable and flags.forc) and not array.dtype.hasobject:
        is_worth_an_alias = flags.forc and array.nbytes >= LARGE_BUFFER
        array = _writable_alias(array) if is_worth_an_alias else array.copy("A")
    return array.__reduce_ex__(_PROTOCOL)


def _writable_alias(array: Any) -> Any:
    """The same memory, which is only ever read, without the flag that pickle would pass on."""
    numpy = sys.modules["numpy"]
    interface = {
        "version": 3,
        "typestr": "|u1",
        "shape": (array.nbytes,),
        "data": (array.__array_interface__["data"][0], False),
    }
    memory = numpy.asarray(SimpleNamespace(__array_interface__=interface, owner=array))
    return numpy.ndarray(array.shape, array.dtype, memory, strides=array.strides)
