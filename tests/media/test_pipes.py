"""The channel that carries frames from one process to another."""

import subprocess
import sys

import pytest

from rtfilter.media import pipes

WRITER = """
from rtfilter.media import pipes
pipes.write_all(pipes.standard_output(), memoryview(bytes(range(256)) * 40_000))
"""


@pytest.fixture(params=[sys.platform, "darwin"], ids=["here", "as a plain pipe"])
def written_to(request, monkeypatch):
    """The end to read, and a process that writes more to the other than fits."""
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", request.param)
        reader, writer = pipes.frame_pipe()
    with writer:
        process = subprocess.Popen([sys.executable, "-c", WRITER], stdout=writer, stderr=subprocess.DEVNULL)
    with process, reader:
        yield reader, process


def test_all_arrives_and_then_it_ends(written_to):
    assert written_to[0].read() == bytes(range(256)) * 40_000


def test_the_writer_fails_once_the_reader_has_gone(written_to):
    reader, process = written_to
    reader.read(1)
    reader.close()
    assert process.wait(30) != 0
