"""Queues and a process pool in shared memory, which lose nothing when a process is killed.

Queue, JoinableQueue and SimpleQueue stand in for multiprocessing's, and ProcessPoolExecutor for
concurrent.futures'. Queue.create and Queue.open give named queues, shared with C, C++ and qtool.
"""

from queue import Empty, Full

from ._core import VERSION as _VERSION
from ._errors import BrokenTask, NotPickled, RoleTaken, ShutDown
from ._executor import ProcessPoolExecutor
from ._joinable import JoinableQueue
from ._polling import Delivery, Verdict, delivery
from ._queues import Queue, SimpleQueue
from ._task import Task
from ._topic import Topic

__version__ = _VERSION
__all__ = [
    "BrokenTask",
    "Delivery",
    "Empty",
    "Full",
    "JoinableQueue",
    "NotPickled",
    "ProcessPoolExecutor",
    "Queue",
    "RoleTaken",
    "ShutDown",
    "SimpleQueue",
    "Task",
    "Topic",
    "Verdict",
    "delivery",
]
