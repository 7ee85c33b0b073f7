"""File descriptors on their way to another process, and the objects that rest on them."""

import os
from collections.abc import Callable
from multiprocessing import connection, context, reduction
from typing import Any

from ._core import SharedWords, memory_file

Reduced = tuple[Callable[..., Any], tuple[Any, ...]]


class Descriptor:
    """Closes its descriptor when the last reference goes, so never under another thread."""

    def __init__(self, number: int) -> None:
        self.number = number

    # At exit, the module's names may be gone.
    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        close(self.number)


class Descriptors:
    """Pickles as borrowed numbers, and unpickles as a list of new Descriptor objects."""

    def __init__(self, *numbers: int) -> None:
        self.numbers = numbers

    def __reduce__(self) -> Reduced:
        if context.get_spawning_popen() is None:
            raise RuntimeError(
                "Queue objects should only be shared between processes through inheritance, or "
                "through a queue, pipe or pool. To store a reference to one, use Queue.create."
            )
        return self.through_multiprocessing()

    def through_multiprocessing(self) -> Reduced:
        """Unless a child is being started, the receiver fetches them from this process."""
        return _detach, ([reduction.DupFd(number) for number in self.numbers],)


def _detach(duplicates: list[Any]) -> list[Descriptor]:
    descriptors = [Descriptor(duplicate.detach()) for duplicate in duplicates]
    for descriptor in descriptors:
        os.set_inheritable(descriptor.number, False)
    return descriptors


reduction.ForkingPickler.register(Descriptors, Descriptors.through_multiprocessing)


class SharedFlag:
    """What other processes can sleep on while it is clear. It starts set."""

    def __init__(self) -> None:
        self.file = Descriptor(os.eventfd(1))

    def set(self) -> None:
        os.eventfd_write(self.file.number, 1)

    def clear(self) -> None:
        """It must be set."""
        os.eventfd_read(self.file.number)

    def wait(self) -> None:
        connection.wait([self.file.number])

    def close(self) -> None:
        del self.file

    def __getstate__(self) -> Descriptors:
        return Descriptors(self.file.number)

    def __setstate__(self, state: list[Descriptor]) -> None:
        (self.file,) = state


class SharedArray:
    """Atomic integers, 0 at first, that can be passed to other processes."""

    def __init__(self, length: int) -> None:
        self.file = Descriptor(memory_file())
        os.posix_fallocate(self.file.number, 0, 8 * length)
        self.words = SharedWords(self.file.number)

    def close(self) -> None:
        """The words stay usable, but cannot be passed on."""
        del self.file

    def __getstate__(self) -> Descriptors:
        return Descriptors(self.file.number)

    def __setstate__(self, state: list[Descriptor]) -> None:
        (self.file,) = state
        self.words = SharedWords(self.file.number)
