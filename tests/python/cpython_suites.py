"""cpython_suites.py queues|pool START_METHOD [OPTION...]: CPython's own tests, against shmq.

They come from this interpreter's `test` package. Without it, the exit status is 77. The options go
to unittest. A spawned child imports this file again, and so gets the same replacements.
"""

import concurrent.futures
import importlib
import multiprocessing
import multiprocessing.util
import pkgutil
import sys
import unittest

import shmq

# Each is a row of "Differences" in docs/python.md, and has a test of our own.
DIFFERENCES = {
    "test_queue_feeder_donot_stop_onexc": "an unpicklable item raises in put",
    "test_queue_feeder_on_queue_feeder_error": "there is no feeder thread",
    "test_closed": "there are no pipes, so there is no _reader or _writer",
    "test_killed_child": "a killed worker does not break the pool",
}

multiprocessing.Queue = shmq.Queue
multiprocessing.JoinableQueue = shmq.JoinableQueue
multiprocessing.SimpleQueue = shmq.SimpleQueue
concurrent.futures.ProcessPoolExecutor = shmq.ProcessPoolExecutor


def installed(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        version = "{}.{}".format(*sys.version_info)
        print(f"Skipped: {error}. Debian has it in libpython{version}-testsuite.")
        sys.exit(77)


def __getattr__(name):
    """A child finds the class by its name, and only then pays for the import."""
    if name != "QueueTests":
        raise AttributeError(name)
    suite = installed("test._test_multiprocessing")
    bases = suite._TestQueue, suite.ProcessesMixin, unittest.TestCase
    return globals().setdefault(name, type(name, bases, {"__module__": __name__}))


def queue_classes(_method):
    suite = installed("test._test_multiprocessing")
    assert suite.ProcessesMixin.Queue is shmq.Queue
    return [__getattr__("QueueTests"), suite.TestSimpleQueue]


def with_our_pool(run_python):
    """Some tests run a script in a new interpreter, which would use the standard pool."""
    preamble = (
        f"import sys; sys.path.append({shmq.__path__[0] + '/..'!r})\n"
        "import concurrent.futures, shmq\n"
        "concurrent.futures.ProcessPoolExecutor = shmq.ProcessPoolExecutor\n"
    )
    return lambda option, code, **variables: run_python(option, preamble + code, **variables)


def pool_classes(method):
    top = installed("test.test_concurrent_futures")
    parts = pkgutil.iter_modules(getattr(top, "__path__", []), top.__name__ + ".")
    modules = [top, *(installed(part.name) for part in parts if ".test_" in part.name[5:])]
    for module in modules:
        if hasattr(module, "assert_python_ok"):
            module.assert_python_ok = with_our_pool(module.assert_python_ok)
        for found in list(vars(module).values()):
            is_ours = getattr(found, "executor_type", None) is shmq.ProcessPoolExecutor
            if is_ours and found.ctx == method and issubclass(found, unittest.TestCase):
                yield found


def load_tests(loader, _tests, _pattern):
    suite = unittest.TestSuite()
    for found in {"queues": queue_classes, "pool": pool_classes}[what](method):
        for name in DIFFERENCES.keys() & dir(found):
            setattr(found, name, unittest.skip(DIFFERENCES[name])(lambda self: None))
        suite.addTests(loader.loadTestsFromTestCase(found))
    assert suite.countTestCases() > 0
    return suite


if __name__ == "__main__":
    _, what, method, *options = sys.argv
    multiprocessing.set_start_method(method)
    unittest.main(argv=[sys.argv[0], *options])
