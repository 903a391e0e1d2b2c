import json
import subprocess
import sys

import pytest

PROGRAM = """
import sys
from streamdp.server.monitoring.logs import log, start_logging
from streamdp.server.settings import Settings

start_logging(Settings(log_format=sys.argv[1]))
for _ in range(int(sys.argv[2])):
    log("stream closed", stream="a1", detail=sys.argv[3], absent=None)
"""
AWKWARD = 'a "b"\nlevel=error \x1b[31m\u2028é'


def logging_process(*arguments):
    return subprocess.Popen([sys.executable, "-c", PROGRAM, *arguments], stderr=subprocess.PIPE)


@pytest.mark.parametrize("style", ["json", "text"])
def test_a_clients_text_stays_one_quoted_value(style):
    (line,) = logging_process(style, "1", AWKWARD).communicate()[1].decode().splitlines()
    assert line.isprintable() and "absent" not in line
    if style == "json":
        assert json.loads(line)["detail"] == AWKWARD
    else:
        assert json.loads(line.partition("stream closed stream=a1 detail=")[2]) == AWKWARD


def test_a_log_that_nobody_reads_blocks_nothing():
    with logging_process("json", "2000", "x" * 1000) as process:
        assert process.wait(60) == 0
