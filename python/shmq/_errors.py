"""The exceptions, and the functions with which the extension makes them."""

import errno
import pickle
import queue
import sys
from concurrent.futures.process import BrokenProcessPool

if sys.version_info >= (3, 13):
    from queue import ShutDown as _StandardShutDown
else:
    _StandardShutDown = Exception


class ShutDown(EOFError, _StandardShutDown):
    """The stream has ended. From Python 3.13 on, this is also a queue.ShutDown."""

    __module__ = "shmq"


class NotPickled(pickle.UnpicklingError):
    """A message was sent as bytes, and received as an object. `data` has its bytes."""

    __module__ = "shmq"
    data: bytes


class BrokenTask(BrokenProcessPool):
    """The pool has given up on one task, and goes on with the others."""

    __module__ = "shmq"


class RoleTaken(OSError):
    """Another handle has that end of the queue to itself. Its errno is EBUSY."""

    __module__ = "shmq"


class ClosedError(ValueError, OSError):
    """For a closed queue, multiprocessing raises sometimes the one and sometimes the other."""


_PLAIN: dict[str, type[Exception]] = {
    "SHMQ_FULL": queue.Full,
    "SHMQ_EMPTY": queue.Empty,
    "SHMQ_SHUTDOWN": ShutDown,
    "SHMQ_TOO_LARGE": ValueError,
    "SHMQ_INVALID": ValueError,
    "SHMQ_MISMATCH": ValueError,
}

# OSError turns these into FileNotFoundError and its like.
_ERRNO = {
    "SHMQ_NOT_FOUND": errno.ENOENT,
    "SHMQ_REMOVED": errno.ENOENT,
    "SHMQ_EXISTS": errno.EEXIST,
    "SHMQ_DENIED": errno.EACCES,
    "SHMQ_NO_SPACE": errno.ENOSPC,
    "SHMQ_CORRUPT": errno.EBADMSG,
    "SHMQ_UNSUPPORTED": errno.ENOTSUP,
    "SHMQ_TOO_MANY_PEERS": errno.EUSERS,
    "SHMQ_BUSY": errno.EBUSY,
}


def from_status(status: str, text: str) -> Exception:
    if status in _PLAIN:
        return _PLAIN[status](text)
    if status == "SHMQ_ROLE_TAKEN":
        return RoleTaken(errno.EBUSY, text)
    return OSError(_ERRNO[status], text) if status in _ERRNO else OSError(text)


def closed() -> Exception:
    return ClosedError("the queue is closed in this process. Call close() only after its last use.")


def not_initialised() -> Exception:
    return TypeError("this queue has not been set up. A subclass must call super().__init__().")


def bad_call() -> Exception:
    return TypeError(
        "wrong arguments. The calls are put_bytes(data, block=True, timeout=None) and "
        "get_bytes(block=True, timeout=None)."
    )


def not_pickled(data: bytes) -> Exception:
    error = NotPickled(
        f"the message that starts with {data[:24]!r} is not a pickled object. "
        "Receive what C, C++, qtool or put_bytes sends with get_bytes or task_bytes."
    )
    error.data = data
    return error


def bad_option(name: str, value: object, most: int) -> Exception:
    if most is True:
        return TypeError(f"{name} must be True or False, not {value!r}")
    if isinstance(value, int):
        return ValueError(f"{name} is out of range: {value}. It must be from 0 to {most}.")
    return TypeError(f"{name} must be an integer, not {value!r}")
