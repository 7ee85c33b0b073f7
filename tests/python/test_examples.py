"""The examples, and the code in the docs."""

import re
import subprocess
import sys

import pytest

from support import LONG, SOURCE, program

BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
PAGES = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))]
BLOCKS = [
    pytest.param(*block.groups(), id=f"{page.name}:{number}")
    for page in PAGES
    for number, block in enumerate(BLOCK.finditer(page.read_text()), 1)
]


def output_of(script):
    command = [sys.executable, script]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, timeout=LONG, check=True
    ).stdout


@pytest.mark.parametrize(("code", "shown"), BLOCKS)
def test_the_docs_print_what_they_show(code, shown, tmp_path):
    if "import numpy" in code:
        pytest.importorskip("numpy")
    script = tmp_path / "example.py"
    script.write_text(code)
    output = output_of(script)
    assert shown is None or output == shown


def test_the_short_example_has_ten_lines():
    script = SOURCE / "examples/hello.py"
    assert len([line for line in script.read_text().splitlines() if line]) <= 10
    assert output_of(script) == "resize cat.png\n"


def test_cpp_feeds_python_workers_of_which_one_crashes(queue_folder):
    with subprocess.Popen([program("sensor")]) as sensor:
        lines = output_of(SOURCE / "examples/sensor_workers.py").splitlines()
    assert sensor.returncode == 0 and not list(queue_folder.iterdir())
    assert sorted(line.split(",")[0] for line in lines) == [
        f"recording {number:2}: {100 + 10 * number} Hz" for number in range(1, 21)
    ]
    assert "recording  7: 170 Hz, delivery 2" in lines
