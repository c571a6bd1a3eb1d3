"""The fixtures in `b23032c/`, and the inputs from which that release wrote them.

`record.py` wrote them with commit b23032c installed. The scripts are cut out of each report.html,
for their size. The rest is byte for byte what the release wrote or shipped. Never edit them.
"""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from tests.support.scenarios import sag, steady
from tests.support.tools import PATIENCE_S

STORED = Path(__file__).with_name("b23032c")
SAG = sag(name="Sag", record_rate_hz=50, checks=[{"signal": "i_mag", "from_s": 0.11, "max": 1.5}])
# It passes just where p_ref is at most 0.3: in the first 31 of the grid's 70 cases.
GATE = steady(name="Gate", duration_s=0.01, checks=[{"signal": "p_ref", "max": 0.305}])
GRID = {"initial.p_ref": [n / 100 for n in range(70)]}


def released(name):
    return json.loads((STORED / f"{name}.json").read_text())


def copy_of(name, folder):
    return Path(shutil.copytree(STORED / name, folder / name))


@contextmanager
def modbus_client(url):
    port = int(url.rpartition(":")[2])
    with ModbusTcpClient("127.0.0.1", port=port, timeout=PATIENCE_S) as client:
        yield client


def read_registers(url, places):
    """Return the words at each address and size, as a plain pymodbus client reads them."""
    with modbus_client(url) as client:
        return {
            name: client.read_holding_registers(address, count=size).registers
            for name, (address, size) in places.items()
        }
