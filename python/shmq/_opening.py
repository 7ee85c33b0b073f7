"""The options of new queues."""

import os
import resource
from typing import Any, TypedDict

from . import _core

DEFAULT_SIZE = 16 << 20
_SMALLEST_SIZE = 64 << 10
_LARGEST_SIZE = 64 << 30
_ANONYMOUS_PEERS = 1024
_SHAPE = ("size", "algorithm", "capacity", "max_message")


class OpenOptions(TypedDict, total=False):
    """For any named queue. They mean what they do in C, and for `qtool create`."""

    directory: str | os.PathLike[str] | None
    allow_untrusted: bool
    sole_sender: bool
    sole_receiver: bool


class CreateOptions(OpenOptions, total=False):
    size: int | None
    grow: bool
    temporary: bool
    algorithm: str | None
    capacity: int | None
    max_message: int | None
    max_peers: int | None
    mode: int | None
    group: str | None
    owner: str | None
    numa: str | None
    huge_pages: bool
    lock_memory: bool
    format_version: int | None


def checked(options: Any, allowed: Any) -> dict[str, Any]:
    for key in options.keys() - allowed.__optional_keys__:
        known = ", ".join(sorted(allowed.__optional_keys__))
        raise TypeError(f"there is no option {key!r} here. Choose among: {known}.")
    return dict(options)


def has_shape(options: dict[str, Any]) -> bool:
    return any(options.get(key) is not None for key in _SHAPE)


def with_shape(options: dict[str, Any]) -> dict[str, Any]:
    """Pickles vary in length, so unless slots are asked for, the queue is a sized one."""
    if options.get("size") == 0:
        raise ValueError("the size is 0. Give 64 KiB to 64 GiB, in bytes, or leave it out.")
    return options if has_shape(options) else {**options, "size": DEFAULT_SIZE}


def create_anonymous(size: int | None = None, **options: Any) -> _core.Channel:
    """A queue that takes memory as it needs it, by default with no ceiling to speak of."""
    options = {"grow": True, "max_peers": _ANONYMOUS_PEERS, **options}
    if size is not None:
        return _core.create_anonymous(with_shape({**options, "size": size}))
    size = _ceiling()
    while True:
        try:
            return _core.create_anonymous({**options, "size": size})
        except OSError:
            # The address space may be smaller than its limit says, or nearly used up.
            if size <= DEFAULT_SIZE:
                raise
            size //= 4


def _ceiling() -> int:
    """The whole of it is mapped, as one file. Most of a limited address space is left to others."""
    size = _LARGEST_SIZE
    longest_file, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if longest_file != resource.RLIM_INFINITY:
        size = min(size, longest_file // 4)
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        with open("/proc/self/statm") as pages:
            used = int(pages.read().split()[0]) * resource.getpagesize()
        size = min(size, (address_space - used) // 16)
    return max(size, _SMALLEST_SIZE)
