"""The fixtures in `b23032c/` and `4efcf85/`, and the inputs from which those releases wrote them.

`record.py` wrote each folder with that commit installed. In the first, the scripts are cut out of
each report.html, for their size. Of the second, only the controller files and the result folders
are kept, without their reports. The lists of names hold only what the manual shows. The rest is
byte for byte as released. Never edit it.
"""

import json
import shutil
from contextlib import contextmanager
from pathlib import Path

from pymodbus.client import ModbusTcpClient

from tests.support.scenarios import sag, steady
from tests.support.tools import PATIENCE_S

STORED = Path(__file__).with_name("b23032c")
SECOND = STORED.with_name("4efcf85")
SAG = sag(name="Sag", record_rate_hz=50, checks=[{"signal": "i_mag", "from_s": 0.11, "max": 1.5}])
# It passes just where p_ref is at most 0.3: in the first 31 of the grid's 70 cases.
GATE = steady(name="Gate", duration_s=0.01, checks=[{"signal": "p_ref", "max": 0.305}])
GRID = {"initial.p_ref": [n / 100 for n in range(70)]}
SCAN = {"frequencies_hz": [1, 10, 100], "scr_range": False}


def released(name):
    return json.loads((STORED / f"{name}.json").read_text())


def copy_of(name, folder, release=STORED):
    return Path(shutil.copytree(release / name, folder / name))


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
