"""Queue and SimpleQueue."""

import contextlib
import operator
from typing import TYPE_CHECKING, Any, TypeVar

from . import _core
from ._endpoint import Endpoint
from ._opening import CreateOptions, OpenOptions, checked, create_anonymous, with_shape
from ._store import DescriptorStore

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

_T = TypeVar("_T")


def _bound(maxsize: int) -> int:
    return max(operator.index(maxsize), 0)


class Queue(Endpoint[_T]):
    """A drop-in for multiprocessing.Queue, for any number of processes and threads.

    At most `maxsize` items wait in it, if that is above 0. It has no name, takes memory as it
    needs it, up to `size` bytes if that is given, and goes with its last holder. It suits every
    start method, so `ctx` is ignored.
    """

    __module__ = "shmq"
    _was_closed_unused = False

    def __init__(self, maxsize: int = 0, *, size: int | None = None, ctx: object = None) -> None:
        channel = create_anonymous(size, max_messages=_bound(maxsize))
        self._attach(channel, None, {}, DescriptorStore.create())

    @classmethod
    def create(cls, name: str, maxsize: int = 0, **options: "Unpack[CreateOptions]") -> "Self":
        """Make a named queue of `size` bytes, 16 MiB by default, or raise FileExistsError.

        It lasts until remove(), unless it is `temporary`. The options are `qtool create`'s.
        """
        wanted = {**checked(options, CreateOptions), "max_messages": _bound(maxsize)}
        return cls._by_name(_core.create, name, with_shape(wanted))

    @classmethod
    def open(cls, name: str, **options: "Unpack[OpenOptions]") -> "Self":
        """Open a named queue, or raise FileNotFoundError."""
        return cls._by_name(_core.open, name, checked(options, OpenOptions))

    @classmethod
    def open_or_create(
        cls, name: str, maxsize: int = 0, **options: "Unpack[CreateOptions]"
    ) -> "Self":
        """create, unless it exists. Then it must fit what is asked for, or else ValueError."""
        wanted = {**checked(options, CreateOptions), "max_messages": _bound(maxsize)}
        return cls._open_or_create(name, wanted, any_will_do=maxsize <= 0)

    @property
    def maxsize(self) -> int:
        """The most items that may wait. 0 if only memory bounds them."""
        stats = self._channel.stats()
        return int(stats["max_messages"] if stats["size"] else stats["capacity"])

    # Programs read this from multiprocessing's queues, which have no public name for it.
    _maxsize = maxsize

    def full(self) -> bool:
        """Whether `maxsize` items are waiting."""
        stats = self._channel.stats()
        taken: int = stats["depth"] + stats["loans"]
        if not stats["size"]:
            return bool(taken + stats["in_flight"] >= stats["capacity"])
        return bool(0 < stats["max_messages"] <= taken)

    def empty(self) -> bool:
        """Whether no item is waiting."""
        return self._was_closed_unused or super().empty()

    def close(self) -> None:
        """Let go of the queue in this process. What it has put stays there for others."""
        # multiprocessing answers empty() after close() in this one case.
        if not self._channel.closed:
            with contextlib.suppress(OSError):
                self._was_closed_unused = self._channel.stats()["sent"] == 0
        super().close()

    def join_thread(self) -> None:
        """Does nothing: there is no feeder thread."""

    def cancel_join_thread(self) -> None:
        """Does nothing: there is no feeder thread."""


class SimpleQueue(Endpoint[_T]):
    """A drop-in for multiprocessing.SimpleQueue. put never waits for a reader."""

    __module__ = "shmq"

    def __init__(self, *, ctx: Any = None) -> None:
        self._attach(create_anonymous(), None, {}, DescriptorStore.create())
