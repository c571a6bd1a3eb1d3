"""Write a release's fixtures: `python -m tests.release.record FOLDER`, with that release installed.

A later release never writes it again, and removes from it only what the manual no longer shows.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import hil
from hil.lab.device.table import SERVED, lay_out
from tests.lab.devices import emulated
from tests.release import firmware, interface
from tests.release.stored import GATE, GRID, SAG, SCAN, read_registers
from tests.support.tools import HIL, must

EXAMPLES = Path(hil.__file__).parents[1] / "examples"


def write_json(name, table):
    """With an entry on each line."""
    lines = [f"{json.dumps(key)}: {json.dumps(x, ensure_ascii=False)}" for key, x in table.items()]
    Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def interrupt(share):
    raise KeyboardInterrupt


def record_folders():
    hil.run(SAG, out="run")
    hil.sweep(GATE, grid=GRID, jobs=1, out="sweep")
    with suppress(KeyboardInterrupt):
        hil.sweep(GATE, grid=GRID, jobs=1, out="interrupted-sweep", progress=interrupt)
    hil.validate("firmware", only=["stop"], out="validation")
    hil.scan(GATE, out="scan", **SCAN)
    for page in Path().glob("*/report.html"):
        page.write_text(re.sub(r"<script.*?</script>", "", page.read_text(), flags=re.DOTALL))


def record_exports(scratch):
    hil.export("run", "exports/all.csv")
    hil.export("run", "exports/p.cff", signals=["p"])
    must(*HIL, "validate", "firmware", "--copy", scratch / "suite", cwd=EXAMPLES.parent)
    shutil.copy(scratch / "suite/stop.toml", "exports")


def record_registers(scratch):
    points = lay_out()
    chosen = [x for x in points if x in SERVED or x.endswith((".ID", "_SF"))]
    with emulated(scratch) as device:
        words = read_registers(device.url, {x: (points[x].address, points[x].size) for x in chosen})
    write_json(
        "registers",
        {
            name: {
                "address": points[name].address,
                "type": points[name].type,
                "writable": name in SERVED and bool(SERVED[name].accepts),
                "words": words[name],
            }
            for name in chosen
            if name in SERVED or words[name] != [0x8000]
        },
    )


def record(scratch):
    for name, describe in interface.PARTS.items():
        write_json(name, interface.shown(describe()))
    record_folders()
    record_registers(scratch)
    hil.tune(scr_min=5, scr_max=6).save("tuning.toml")
    hil.export_firmware(None, scratch / "export")
    Path("firmware.json").write_text(json.dumps(firmware.describe(scratch / "export"), indent=1))
    for name in ("example.c", "hil_controller.h"):
        shutil.copy(scratch / "export" / name, name)
    record_exports(scratch)
    for name in ("droop.c", "droop.py", "register_map.toml"):
        shutil.copy(EXAMPLES / name, name)
    shutil.copytree(EXAMPLES / "three_interfaces", "three_interfaces")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
