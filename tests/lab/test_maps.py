"""Register maps with scale factors, values that mean "not available", and coils."""

import math

import pytest

import hil
from controller import Mode
from tests.lab.procedures import HASTY, carry_out, connected
from tests.lab.third_party import Memory, both_links

HEAD = "[ratings]\npower_va = 10000\nvoltage_v = 400\nfrequency_hz = 50\n[points]\n"
DRIVEN = """
p = { address = 0, type = "int16", unit = "W" }
p_ref = { address = 1, type = "int16", unit = "W", min = 0, max = 10000 }
state = { address = 2 }
command = { address = 3, min = 0, max = 2 }
panel = { address = 4 }
[states]
stopped = [0]
running = [1]
[commands]
start = { command = 1 }
stop = { command = 2 }
[local_control]
panel = 7
"""


@pytest.fixture
def mapped(tmp_path):
    def write(points, top=""):
        (tmp_path / "map.toml").write_text(top + HEAD + points)
        return tmp_path / "map.toml"

    return write


@both_links
@pytest.mark.parametrize("factor_at", [11, 5, 50])
def test_a_scale_factor_point_is_read_with_its_value(link, factor_at, mapped):
    file = mapped(
        f"""p = {{ address = 10, type = "int16", unit = "W", scale_factor = "p_sf" }}
        p_sf = {{ address = {factor_at}, type = "int16" }}"""
    )
    memory = Memory({10: 5000, factor_at: 0})
    with connected(memory, link, map=file) as device:
        assert device.measure()["p"] == 0.5
        memory.words |= {10: 25000, factor_at: 0xFFFF}
        assert device.measure()["p"] == 0.25


@both_links
@pytest.mark.parametrize("factor_at", [5, 50])
@pytest.mark.parametrize("request_number", [1, 2, 3])
def test_a_factor_that_moves_between_requests_gives_no_false_value(
    link, factor_at, request_number, mapped
):
    file = mapped(
        f"""p = {{ address = 10, type = "int16", unit = "W", scale_factor = "p_sf" }}
        p_sf = {{ address = {factor_at}, type = "int16" }}"""
    )
    memory = Memory({10: 2500, factor_at: 0})

    def move(request):
        if len(memory.requests) == request_number:
            memory.words |= {10: 25000, factor_at: 0xFFFF}

    memory.quirk = move
    with connected(memory, link, map=file) as device:
        p = device.measure()["p"]
    assert p == 0.25 if request_number == 1 else math.isnan(p)


@both_links
@pytest.mark.parametrize(
    ("kind", "given", "words"),
    [
        ("int32", "0x80000000", [0x8000, 0]),
        ("int32", "[1, -2147483648]", [0x8000, 0]),
        ("uint16", "-1", [0xFFFF]),
        ("uint64", "0x7FFFFFFFFFFFFFFF", [0x7FFF, 0xFFFF, 0xFFFF, 0xFFFF]),
        ("float32", "-9999.9", [0xC61C, 0x3F9A]),
    ],
)
def test_a_map_names_values_that_are_not_available(link, kind, given, words, mapped):
    file = mapped(f'p = {{ address = 0, type = "{kind}", unit = "W", not_available = {given} }}')
    memory = Memory(enumerate(words))
    with connected(memory, link, map=file) as device:
        assert device.read() == {"p": None} and math.isnan(device.measure()["p"])
        memory.words[0] -= 1
        assert math.isfinite(device.measure()["p"])


class Switched(Memory):
    """Coil 9 runs it, and discrete input 19 shows that."""

    def behave(self, request):
        self.bits[19], self.words[0] = self.bits[9], 4000 * self.bits[9]


@both_links
def test_coils_and_discrete_inputs(link, mapped):
    flags = "".join(f'f{n} = {{ address = {n + 1}, table = "coil" }}\n' for n in range(9))
    file = mapped(
        flags
        + """p = { address = 40001, unit = "W" }
        run = { address = 10, table = "coil", min = 0, max = 1 }
        state = { address = 10020, table = "discrete" }
        [states]
        stopped = [0]
        running = [1]
        [commands]
        start = { run = 1 }
        stop = { run = 0 }""",
        'order = "dcba"\naddress_base = 40001\ncoil_address_base = 1\n'
        "discrete_address_base = 10001\n",
    )
    pattern = [1, 0, 0, 1, 1, 0, 0, 0, 1]
    memory = Switched({0: 0}, {**dict(enumerate(pattern)), 9: 0, 19: 0})
    with connected(memory, link, map=file) as device:
        assert [device.read()[f"f{n}"] for n in range(9)] == pattern
        device.start()
        assert device.state() == Mode.RUNNING
        device.stop()
    assert [(x.function, x.address, x.words) for x in memory.writes] == [
        (5, 9, (0xFF00,)),
        (5, 9, (0,)),
    ]


class Pulsed(Memory):
    """Its command register reads `idle` again as soon as it is written."""

    def __init__(self, idle=0):
        super().__init__({0: 0, 1: 1234, 2: 0, 3: idle, 4: 0})
        self.idle = idle

    def behave(self, request):
        if request.address == 3:
            self.words |= {2: int(request.words == (1,)), 3: self.idle}
        self.words[0] = self.words[1] * self.words[2]


@both_links
@pytest.mark.parametrize("idle", [0, 0xFFFF])
@pytest.mark.usefixtures("unhurried")
def test_a_procedure_runs_on_a_command_register_that_does_not_read_back(link, idle, mapped):
    memory, commands = Pulsed(idle), [(0.1, "stop"), (0.2, "start")]
    with connected(memory, link, map=mapped(DRIVEN)) as device:
        scenario = hil.Scenario(
            duration_s=0.3,
            ratings=device.ratings,
            initial={"p_ref": 0.2},
            events=[{"time_s": time_s, "command": name} for time_s, name in commands],
        )
        assert carry_out(device, scenario).passed
    assert [x.words[0] for x in memory.writes if x.address == 3] == [1, 2, 1, 2]
    assert memory.words[1] == 1234 and memory.words[2] == 0


@both_links
def test_a_map_names_local_control(link, mapped):
    memory = Pulsed()
    memory.words[4] = 7
    with connected(memory, link, HASTY, mapped(DRIVEN)) as device:
        with pytest.raises(hil.InputError, match="local control"):
            device.start()
        with pytest.raises(hil.LinkError, match=r"NOT CONFIRMED.*local control"):
            device.stop()


@pytest.mark.parametrize(("renamed", "lack"), [("state", "no state"), ("p", "power has gone")])
def test_a_map_that_gives_no_evidence_confirms_no_stop(renamed, lack, mapped):
    memory, file = Pulsed(), mapped(DRIVEN.replace(f"\n{renamed} = ", "\nother = "))
    with connected(memory, "tcp", HASTY, file) as device, pytest.raises(hil.LinkError) as caught:
        memory.behave = lambda request: None
        device.stop()
    assert lack in str(caught.value) and memory.words[3] == 2


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ('scale_factor = "sff"', "names sff, which is no point. Did you mean sf?"),
        ('scale_factor = "x"', "has a scale factor itself"),
        ("not_available = 0x10000", "has 65536, which uint16 cannot hold"),
        ("not_available = 0.5", "has 0.5, which uint16 cannot hold"),
        ("not_available = nan", "a finite number"),
        ('not_available = "0xFFFF"', "without quotes"),
        ('table = "coil", type = "int32"', "points.x.type does not apply to a bit"),
        ('table = "discrete", min = 0, max = 1', "cannot be written"),
    ],
)
def test_a_bad_point_is_explained(point, message, mapped, tmp_path):
    file = mapped(f"x = {{ address = 1, {point} }}\nsf = {{ address = 2 }}")
    with pytest.raises(hil.InputError) as caught:
        hil.Device(f"rtu://{tmp_path}/none", map=file)
    assert message in str(caught.value)
