"""Measures the Python package beside its rivals, and judges its targets.

The contenders take turns, and each figure is the median of the rounds. A producer and its consumer
each get half of the CPUs, for themselves and any helper threads. A pool gets them all.
"""

import argparse
import importlib.util
import json
import platform
import statistics
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import workloads
from workloads import TUPLE, frame, pool_tasks, round_trip, stream

STANDARD = "multiprocessing.Queue"
MODULES = {"faster-fifo": "faster_fifo", "pyzmq": "zmq", "iceoryx2": "iceoryx2", "loky": "loky"}


@dataclass
class Row:
    title: str
    workload: Callable[[str, int], float]
    targets: dict[str, int]  # how many times as fast as each rival shmq should be
    is_latency: bool = False


ROWS = {
    "tuple": Row(
        "a small tuple, put and get", partial(stream, item=TUPLE), {STANDARD: 12, "faster-fifo": 3}
    ),
    "bytes": Row(
        "64 bytes, put_bytes and get_bytes",
        partial(stream, item=bytes(range(64)), raw=True),
        {STANDARD: 40, "pyzmq": 1, "iceoryx2": 1},
    ),
    "frames": Row("1080p RGB frames, put and get", partial(stream, item=frame), {STANDARD: 15}),
    "bounded-frames": Row(
        "the same, with maxsize=4", partial(stream, item=frame, bound=4), {STANDARD: 15}
    ),
    "pool": Row("trivial tasks through a pool", pool_tasks, {"ProcessPoolExecutor": 5, "loky": 5}),
    "round-trip": Row(
        "round trip of a small tuple",
        round_trip,
        {STANDARD: 1, "faster-fifo": 1, "pyzmq": 1, "iceoryx2": 1},
        is_latency=True,
    ),
    "pool-round-trip": Row(
        "round trip through a pool",
        partial(pool_tasks, one_at_a_time=True),
        {"ProcessPoolExecutor": 1, "loky": 1},
        is_latency=True,
    ),
}

# A title, what to measure, its limit, and how to show it.
LIMITS = {
    "idle-queue": ("a waiting get, share of a core", workloads.idle_queue, 0.005, "{:.2%}"),
    "idle-pool": ("an idle pool, share of a core", workloads.idle_pool, 0.005, "{:.2%}"),
    "ctrl-c": ("Ctrl-C ends a wait, at worst", workloads.ctrl_c, 0.05, "{:.3f} s"),
}


def count_for(workload, name, seconds):
    count = 10
    while (took := workload(name, count)) < seconds / 8:
        count *= 6
    return max(int(count * seconds / took), 10)


def compare(row, seconds, rounds):
    names = ["shmq"]
    for rival in row.targets:
        if rival in MODULES and importlib.util.find_spec(MODULES[rival]) is None:
            yield {"row": row.title, "rival": rival, "verdict": "not installed"}
        else:
            names.append(rival)
    counts = {name: count_for(row.workload, name, seconds) for name in names}
    runs = [{n: counts[n] / row.workload(n, counts[n]) for n in names} for _ in range(rounds)]
    rates = {name: statistics.median(run[name] for run in runs) for name in names}

    def shown(name):
        return f"{1e6 / rates[name]:,.1f} µs" if row.is_latency else f"{rates[name]:,.0f} /s"

    for rival in names[1:]:
        ratio = rates["shmq"] / rates[rival]
        yield {
            "row": row.title,
            "shmq": shown("shmq"),
            "rival": rival,
            "theirs": shown(rival),
            "ratio": f"{ratio:.1f}x",
            "target": f"{row.targets[rival]}x",
            "verdict": "met" if ratio >= row.targets[rival] else "MISSED",
            "per_second": {name: [run[name] for run in runs] for name in ("shmq", rival)},
        }


def check(title, measure, limit, style):
    value = measure()
    yield {
        "row": title,
        "shmq": style.format(value),
        "target": style.format(limit),
        "verdict": "met" if value < limit else "MISSED",
        "value": value,
    }


def print_line(result):
    widths = {"row": -34, "shmq": 14, "rival": -22, "theirs": 13, "ratio": 7, "target": 8}
    cells = [f"{result.get(key, ''):{'<' if n < 0 else '>'}{abs(n)}}" for key, n in widths.items()]
    print(*cells, result["verdict"], sep="  ", flush=True)


def parse_arguments():
    parser = argparse.ArgumentParser(prog="./run bench-python", description=__doc__)
    everything = [*ROWS, *LIMITS]
    parser.add_argument("rows", nargs="*", metavar="ROW", help="any of: " + ", ".join(everything))
    parser.add_argument("--seconds", type=float, default=0.4, help="of each run; default 0.4")
    parser.add_argument("--rounds", type=int, default=5, help="default 5")
    parser.add_argument("--no-pin", action="store_true", help="let both sides use every CPU")
    parser.add_argument("--json", action="store_true", help="print JSON, with every run")
    arguments = parser.parse_args()
    for row in set(arguments.rows) - set(everything):
        parser.error(f"there is no row {row!r}. Choose among: {', '.join(everything)}.")
    if arguments.rounds < 1 or not 0 < arguments.seconds <= 60:
        parser.error("--rounds must be at least 1, and --seconds above 0 and at most 60.")
    arguments.rows = arguments.rows or everything
    return arguments


def main():
    arguments, results = parse_arguments(), []
    workloads.should_pin = not arguments.no_pin
    if not arguments.json:
        print(f"Python {platform.python_version()} on {platform.machine()}", file=sys.stderr)
        print_line({key: key for key in ("shmq", "rival", "ratio", "target", "verdict")})
    for key in arguments.rows:
        if key in ROWS:
            lines = compare(ROWS[key], arguments.seconds, arguments.rounds)
        else:
            lines = check(*LIMITS[key])
        for line in lines:
            results.append(line)
            if not arguments.json:
                print_line(line)
    if arguments.json:
        print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
