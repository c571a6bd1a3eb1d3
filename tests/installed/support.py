import json
import re
from contextlib import contextmanager
from pathlib import Path

from tests.support.tools import HIL, ROOT, cli, started

DROOP = (ROOT / "examples/droop.c").read_text("utf-8")
PATIENT = "timeout_s=30"
# Polling can judge it however slow the computer is.
PROCEDURE = """
duration_s = {}
line = {{ l = 0.05, r = 0.02 }}
initial = {{ p_ref = 0.4 }}
checks = [{{ kind = "mean", signal = "p", min = 0.25, max = 0.45 }}]
"""


def summary_of(*arguments, status=0):
    done = cli(*arguments, "--json")
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout)


def verdicts(run, prefix=""):
    found = {f"{prefix}verdict": run["verdict"]}
    for n, check in enumerate(run["checks"]):
        found |= {f"{prefix}{n} {check['name']}: {key}": check[key] for key in ("verdict", "value")}
    return found


@contextmanager
def serving(*arguments):
    """Yield the address that one of the bench's servers announces."""
    with started(*HIL, *arguments) as server:
        found = re.search(r"\w+://[^\s,]+", server.stdout.readline())
        assert found, server.stderr.read()
        yield found[0]


def prototype(modbus="tcp://:0"):
    Path("device.toml").write_text(
        'duration_s = 1\nline = { l = 0.05, r = 0.02 }\ninitial = { state = "stopped" }'
    )
    return serving("device", "device.toml", "--modbus", modbus, "--max-late-s", 1000)


def procedure(duration_s):
    Path("procedure.toml").write_text(PROCEDURE.format(duration_s))
    return ["lab", "run", "procedure.toml", "--watchdog-s", 60, "--rate-hz", 4]


def droop_that(misdeed):
    line = "    if (!running) return;"
    source = DROOP.replace(line, f"if (in->p_ref > 0.5f) {misdeed};\n{line}")
    Path("bad.c").write_text("#include <assert.h>\n#include <stdlib.h>\n" + source, "utf-8")
    return "bad.c"
