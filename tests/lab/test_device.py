"""The emulated prototype, under clients that we did not write."""

import re
import socket

import pytest
from pymodbus.client import ModbusTcpClient
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceRTU, SunSpecModbusClientDeviceTCP

import hil
from benchmarks.plain import PlainModel
from hil.lab.device.table import SERVED, lay_out, markdown
from tests.lab.devices import PATIENT, emulated, over
from tests.support.scenarios import STEADY_P, sag, saved, steady
from tests.support.switchgear import EXAMPLE, islanding
from tests.support.tools import HIL, ROOT, cli, must, need, started, until

both = pytest.mark.parametrize("kind", ["tcp", "rtu"])
AT = {name: point.address for name, point in lay_out().items()}


def scanned(url):
    if url.startswith("tcp"):
        client = SunSpecModbusClientDeviceTCP(ipport=int(url.rpartition(":")[2]), timeout=30)
    else:
        client = SunSpecModbusClientDeviceRTU(
            1, url.removeprefix("rtu://"), baudrate=19200, timeout=30
        )
    client.scan()
    return client


def fresh(model, point):
    model.read()
    return getattr(model, point).cvalue


def write(model, **values):
    for name, value in values.items():
        getattr(model, name).cvalue = value
    model.write()


def model_power(p_ref, q_ref):
    model = PlainModel(steady(initial={"p_ref": p_ref, "q_ref": q_ref}), 12)
    _, e, ig = model.circuit(model.rest().tolist())
    return 1500 * e * ig.conjugate()


@both
def test_pysunspec2_scans_reads_and_moves_the_power(kind, tmp_path):
    with over(kind, tmp_path) as url:
        client = scanned(url)
        assert {1, 701, 702, 703, 704, 715, 64900} <= set(client.models)
        measured, controls, rated = (client.models[n][0] for n in (701, 704, 702))
        assert (rated.VAMaxRtg.cvalue, rated.VNomRtg.cvalue) == (1500, 208)
        assert measured.W.cvalue == approx(1500 * STEADY_P, abs=1)
        assert (measured.Hz.cvalue, measured.LLV.cvalue) == approx((60, 208 * 1.0038), abs=0.01)
        assert measured.AL1.cvalue == approx(
            measured.VA.cvalue / measured.LLV.cvalue / 3**0.5, rel=0.01
        )
        assert measured.DERMode.value == 2 and measured.TmpCab.value is controls.WRmp.value is None

        write(controls, WSetEna=1, WSetMod=1, WSet=1200, VarSetEna=1, VarSetMod=4, VarSet=-300)
        wanted = model_power(0.8, -0.2)
        until(lambda: complex(fresh(measured, "W"), measured.Var.cvalue) == approx(wanted, abs=1))
        write(controls, WSetMod=0, WSetPct=20, VarSetEna=0)
        until(lambda: fresh(measured, "W") == approx(model_power(0.2, 0).real, abs=1))
        client.close()


@both
def test_mbpoll_reads_and_stops_it(kind, tmp_path):
    with over(kind, tmp_path) as url:
        tcp = ["-m", "tcp", "-p", url.rpartition(":")[2]], "127.0.0.1"
        options, place = (
            tcp if kind == "tcp" else (["-m", "rtu", "-P", "none"], url.removeprefix("rtu://"))
        )

        def mbpoll(address, *values):
            text = must(
                need("mbpoll"), *options, "-0", "-1", "-o", 10, "-r", address, place, *values
            )
            return values or int(re.search(r"\]:\s+(\d+)", text)[1])

        assert mbpoll(40000) == 0x5375 and mbpoll(AT["701.W"]) == approx(15000 * STEADY_P, abs=10)
        mbpoll(AT["715.OpCtl"], 0)
        until(lambda: mbpoll(AT["701.InvSt"]) == 0)


def test_a_trip_a_reset_and_a_start(tmp_path):
    with emulated(tmp_path, sag(protection={"ac_voltage_min": 0.7})) as device:
        client = scanned(device.url)
        measured, service, control = (client.models[n][0] for n in (701, 703, 715))
        until(lambda: fresh(measured, "InvSt") == 6 and measured.LLV.cvalue > 200)
        assert measured.Alrm.value == 1 << 11 and "under voltage" in measured.MnAlrmInfo.value
        write(control, AlarmReset=1)
        until(lambda: fresh(measured, "InvSt") == 0)
        write(control, OpCtl=1)
        until(lambda: fresh(measured, "W") == approx(1500 * STEADY_P, abs=2))
        write(service, ES=0)
        until(lambda: fresh(measured, "St") == 0)
        with pytest.raises(Exception, match="exception: 3"):
            write(control, OpCtl=1)


def test_a_set_point_reverts_and_a_lost_heartbeat_stops_it(tmp_path):
    with emulated(tmp_path) as device:
        client = scanned(device.url)
        measured, controls, control = (client.models[n][0] for n in (701, 704, 715))
        write(controls, WSetRvrt=150, WSetEnaRvrt=1, WSetRvrtTms=1000)
        assert 900 < fresh(controls, "WSetRvrtRem") <= 1000 and controls.WSet.cvalue == 750
        write(controls, WSetRvrtTms=1)
        until(lambda: fresh(measured, "W") == approx(model_power(0.1, 0.1).real, abs=1))
        assert fresh(controls, "WSet") == 150 and measured.St.value == 1

        write(control, ControllerHb=1)
        until(lambda: fresh(measured, "InvSt") == 0)
        assert measured.MnAlrmInfo.value == "heartbeat lost" and fresh(control, "DERHb") >= 1


def test_a_bad_write_gets_its_exception_and_changes_nothing(tmp_path):
    with (
        emulated(tmp_path) as device,
        ModbusTcpClient("127.0.0.1", port=int(device.url.rpartition(":")[2]), timeout=30) as client,
    ):

        def settings():
            return client.read_holding_registers(AT["703.ES"], count=90).registers

        before = settings()
        replies = [
            (client.write_register(AT["701.W"], 1), 2),
            (client.write_register(AT["704.WRmp"], 1), 2),
            (client.write_register(AT["704.WSet"], 1), 2),
            (client.write_register(AT["704.WSet"] + 1, 1), 2),
            (client.write_registers(AT["704.WSetEna"], [0, 1, 0, 15_010]), 3),
            (client.write_registers(AT["704.WSet"], [0x8000, 0]), 3),
            (client.write_register(AT["715.OpCtl"], 2), 3),
            (client.write_coil(AT["715.OpCtl"], False), 1),
            (client.mask_write_register(address=AT["703.ES"], and_mask=0, or_mask=0), 1),
            (client.read_input_registers(40000), 1),
            (client.read_holding_registers(100), 2),
        ]
        assert [reply.exception_code for reply, _ in replies] == [code for _, code in replies]
        assert settings() == before
        assert client.write_register(AT["715.AlarmReset"], 1).registers == [1]


def test_each_read_is_one_snapshot_even_in_a_transient(tmp_path):
    events = [{"time_s": n / 20, "p_ref": n % 2} for n in range(1, 2000)]
    with emulated(tmp_path, steady(duration_s=100, events=events)) as device:
        measured, seen = scanned(device.url).models[701][0], set()
        while len(seen) < 50:
            seen.add(fresh(measured, "W"))
            assert abs(complex(measured.W.cvalue, measured.Var.cvalue)) == approx(
                measured.VA.cvalue, abs=0.15
            )


def test_it_ends_cleanly_and_a_taken_port_is_explained(tmp_path):
    with emulated(tmp_path) as device:
        assert device.url.startswith("tcp://127.0.0.1:")
        device.terminate()
        assert device.communicate()[1] == "" and device.returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli(
            "device", saved(steady(), tmp_path), "--modbus", f"tcp://:{taken.getsockname()[1]}"
        )
    assert done.returncode == 3 and "in use" in done.stderr


def test_the_documented_map_is_the_served_one():
    assert SERVED.keys() <= AT.keys()
    assert markdown() in (ROOT / "docs/registers.md").read_text(), "Run: python -m hil.device.table"


def test_a_reversion_timer_does_nothing_while_its_function_is_disabled(tmp_path):
    with emulated(tmp_path) as device:
        controls = scanned(device.url).models[704][0]
        write(controls, WSetEna=0)
        write(controls, WSetRvrt=900, WSetEnaRvrt=1, WSetRvrtTms=1)
        write(controls, VarSetRvrt=30, VarSetEnaRvrt=1, VarSetRvrtTms=1)
        until(lambda: fresh(controls, "VarSet") == 30)  # this timer began later
        assert (controls.WSetEna.cvalue, controls.WSet.cvalue) == (0, 750)


def test_the_registers_show_the_set_points_of_the_scenarios_own_events(tmp_path):
    events = [{"time_s": 0.05, "p_ref": 0.6}, {"time_s": 0.1, "q_ref": -0.2, "ramp_s": 0.1}]
    with emulated(tmp_path, steady(events=events)) as device:
        controls = scanned(device.url).models[704][0]
        until(lambda: fresh(controls, "VarSet") == -300)
        assert controls.WSet.cvalue == 900
        write(controls, WSet=150)
        assert [fresh(controls, "WSet") for _ in range(20)] == [150] * 20


def test_the_switches_show_and_the_breaker_takes_commands(tmp_path):
    scenario = saved(islanding(events=[], parameters={"slip_hz": 0.28}), tmp_path)
    options = "--controller", EXAMPLE, "--modbus", "tcp://:0", "--max-late-s", "1000"
    with started(*HIL, "device", scenario, *options) as device:
        port = int(re.search(r"SunSpec on \S+:(\d+),", device.stdout.readline())[1])
        with ModbusTcpClient("127.0.0.1", port=port, timeout=30) as client:

            def switches():
                return client.read_holding_registers(AT["64901.Fitted"], count=3).registers

            assert switches() == [12, 12, 0]
            for command, closed in ((2, 4), (1, 12)):
                assert not client.write_register(AT["64901.BrkCtl"], command).isError()
                until(lambda closed=closed: switches() == [12, closed, 0])
            for command, closed in (("island", 4), ("synchronise", 12)):
                assert cli("lab", command, f"tcp://127.0.0.1:{port}?{PATIENT}").returncode == 0
                until(lambda closed=closed: switches() == [12, closed, 0])


def test_a_device_with_no_breaker_refuses_a_command_for_it(tmp_path):
    with emulated(tmp_path) as device:
        port = int(device.url.rpartition(":")[2])
        with ModbusTcpClient("127.0.0.1", port=port, timeout=30) as client:
            assert client.read_holding_registers(AT["64901.Fitted"]).registers == [0]
            assert client.write_register(AT["64901.BrkCtl"], 2).isError()
        with hil.Device(f"{device.url}?{PATIENT}") as found, pytest.raises(hil.InputError):
            found.command("synchronise")
