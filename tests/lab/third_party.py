"""Another maker's inverter, on raw sockets and pseudo-terminals.

It shares no code with the client, and uses no Modbus library. Only the layout of the SunSpec
models comes from elsewhere: the Alliance's own JSON files.
"""

import json
import os
import pty
import select
import socket
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import pytest

both_links = pytest.mark.parametrize("link", ["tcp", "rtu"])
SILENCE = b""
FORMATS = {"int16": "h", "sunssf": "h", "pad": "h", "int32": "i", "float32": "f"}
UNSIGNED = {1: "H", 2: "I", 4: "Q"}

# 10 kVA, 400 V and 50 Hz, running at 5 kW and 1 kvar. The values are raw.
NEWER = {
    1: {"Mn": "Acme", "Md": "Ten"},
    701: {"St": 1, "InvSt": 3, "ConnSt": 1, "W": 5000, "Var": 1000, "LLV": 4000, "LNV": 2309}
    | {"Hz": 5000, "W_SF": 0, "Var_SF": 0, "V_SF": -1, "Hz_SF": -2},
    702: {"WMaxRtg": 10000, "VAMaxRtg": 10000, "VNomRtg": 400}
    | {"W_SF": 0, "VA_SF": 0, "Var_SF": 0, "V_SF": 0},
    703: {"ES": 1},
    704: {"WSetEna": 1, "WSetMod": 1, "WSet": 5000, "WSet_SF": 0, "WSetPct_SF": -1}
    | {"VarSetEna": 1, "VarSetMod": 4, "VarSet": 1000, "VarSet_SF": 0, "VarSetPct_SF": -1},
    715: {"LocRemCtl": 0, "OpCtl": 1, "AlarmReset": 0},
}
W_TIMER = {"704.WSetRvrt": 700, "704.WSetEnaRvrt": 0, "704.WSetRvrtTms": 0}
VAR_TIMER = {"704.VarSetRvrt": 70, "704.VarSetEnaRvrt": 0, "704.VarSetRvrtTms": 0}


def older(model):
    measured = {"W": 5000, "VAr": 1000, "PPVphAB": 400, "Hz": 50, "St": 4}
    measured["PhVphA"] = {1: 400, 2: 200, 3: 231}[model % 10]
    if model < 110:
        measured |= {"W_SF": 0, "VAr_SF": 0, "V_SF": 0, "Hz_SF": 0}
    return {
        1: NEWER[1],
        model: measured,
        120: {"WRtg": 1000, "WRtg_SF": 1, "VARtg": 1000, "VARtg_SF": 1}
        | {"VArRtgQ1": 600, "VArRtgQ4": -400, "VArRtg_SF": 1},
        121: {"WMax": 10000, "WMax_SF": 0, "VRef": 400, "VRef_SF": 0},
        122: {"PVConn": 7, "ActWh": 123456},
        123: {"Conn": 1, "WMaxLimPct": 500, "WMaxLim_Ena": 1, "WMaxLimPct_SF": -1}
        | {"VArWMaxPct": 100, "VArPct_Mod": 1, "VArPct_Ena": 1, "VArPct_SF": -1},
    }


@cache
def definition(model):
    text = files("sunspec2").joinpath(f"models/json/model_{model}.json").read_text("utf-8")
    group = json.loads(text)["group"]
    return [point for part in (group, *group.get("groups", ())) for point in part["points"]]


class Request(NamedTuple):
    """`words` are what a write brings, and `name` is the point at its address."""

    function: int
    address: int
    count: int
    words: tuple
    name: str | None

    def exception(self, code):
        return bytes([self.function | 0x80, code])

    def acknowledgement(self):
        last = self.count if self.function == 16 else self.words[0]
        return struct.pack(">BHH", self.function, self.address, last)


class Memory:
    """Registers and bits. `quirk(request)` may return a reply, or SILENCE, to go in its place."""

    def __init__(self, words=(), bits=()):
        self.words, self.bits, self.names = dict(words), dict(bits), {}
        self.requests, self.quirk, self.lock = [], lambda request: None, threading.RLock()

    @property
    def writes(self):
        return [request for request in self.requests if request.words]

    def answer(self, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        words = struct.unpack(f">{count}H", pdu[6:]) if function == 16 else ()
        if function in (5, 6):
            words, count = (count,), 1
        request = Request(function, address, count, words, self.names.get(address))
        with self.lock:
            self.requests.append(request)
            reply = self.quirk(request)
            return self.obey(request) if reply is None else reply

    def obey(self, request):
        store = self.bits if request.function in (1, 2, 5) else self.words
        places = range(request.address, request.address + request.count)
        if not all(place in store for place in places):
            return request.exception(2)
        with self.lock:
            if request.words:
                given = [int(request.words == (0xFF00,))] if store is self.bits else request.words
                store.update(zip(places, given, strict=True))
                self.behave(request)
                return request.acknowledgement()
            values = [store[place] for place in places]
        if store is self.bits:
            packed = sum(bit << n for n, bit in enumerate(values))
            data = packed.to_bytes((len(values) + 7) // 8, "little")
        else:
            data = struct.pack(f">{len(values)}H", *values)
        return bytes([request.function, len(data)]) + data

    def behave(self, request):
        """React to a write."""


class Inverter(Memory):
    """`inverter["701.W"]` is a raw value, or None for "not implemented".

    While it `obeys`, its state follows its switch, and its power follows its set points.
    """

    def __init__(self, changes=(), models=NEWER, base=40000, end_marker=True):
        super().__init__({base: 0x5375, base + 1: 0x6E53})
        self.layout, self.obeys, address = {}, True, base + 2
        for model, given in models.items():
            points = definition(model)
            given = given | {"ID": model, "L": sum(point["size"] for point in points) - 2}
            for point in points:
                name = f"{model}.{point['name']}"
                self.layout[name], self.names[address] = (address, point), name
                self[name] = given.get(point["name"])
                address += point["size"]
        if end_marker:
            self.words |= {address: 0xFFFF, address + 1: 0}
        self.model = next(model for model in models if f"{model}.St" in self.layout)
        self.update(changes)

    def _encode(self, point, value):
        size, kind = point["size"], point["type"]
        if kind == "string":
            return (value or "").encode().ljust(2 * size, b"\0")
        code = FORMATS.get(kind) or UNSIGNED[size]
        if value is not None:
            return struct.pack(f">{code}", value)
        blank = {"h": b"\x80", "i": b"\x80", "f": b"\x7f\xc0"}.get(code, b"\xff" * 2 * size)
        return (b"" if kind.startswith("acc") else blank).ljust(2 * size, b"\0")

    def __setitem__(self, name, value):
        address, point = self.layout[name]
        words = struct.unpack(f">{point['size']}H", self._encode(point, value))
        self.words.update(enumerate(words, address))

    def __getitem__(self, name):
        if name not in self.layout:
            return None
        address, point = self.layout[name]
        data = b"".join(self.words[address + n].to_bytes(2, "big") for n in range(point["size"]))
        if data == self._encode(point, None):
            return None
        return struct.unpack(f">{FORMATS.get(point['type']) or UNSIGNED[point['size']]}", data)[0]

    def update(self, changes):
        with self.lock:
            for name, value in dict(changes).items():
                self[name] = value

    @property
    def switch(self):
        return next(x for x in ("715.OpCtl", "703.ES", "123.Conn") if self[x] is not None)

    @property
    def starts(self):
        return sum(x.name == self.switch and x.words == (1,) for x in self.writes)

    @property
    def running(self):
        return self["701.St"] == 1 or self[f"{self.model}.St"] == 4

    def settings(self):
        """Return every point that can be written, other than the switch."""
        return {
            name: self[name]
            for name, (_, point) in self.layout.items()
            if point.get("access") == "RW" and name != self.switch
        }

    def other_client_writes(self, name, value):
        with self.lock:
            self[name] = value
            self.behave(Request(16, 0, 1, (value,), name))

    def become(self, state):
        """The state is as in 701.InvSt: 0 off, 1 asleep, 2 starting, 3 running, 6 tripped."""
        with self.lock:
            on = int(state == 3)
            shown = {"701.InvSt": state, "701.St": on, "701.ConnSt": on}
            if self.model != 701:
                shown = {f"{self.model}.St": state + 1}
            self.update({name: x for name, x in shown.items() if self[name] is not None})
            self._give_power()

    def behave(self, request):
        tripped = self["701.InvSt"] == 6
        if not self.obeys:
            return
        if request.name == "715.AlarmReset":
            self["715.AlarmReset"] = 0
            if tripped:
                self.become(3 * self[self.switch])
        elif request.name == self.switch and not tripped:
            self.become(3 * self[self.switch])
        self._give_power()

    def _give_power(self):
        if self.model == 701:
            var, watt_share, var_share = "701.Var", self["704.WSetPct"], self["704.VarSetPct"]
            watts = self["704.WSet"] if self["704.WSetMod"] == 1 else 10 * (watt_share or 0)
            vars_ = self["704.VarSet"] if self["704.VarSetMod"] == 4 else 10 * (var_share or 0)
        else:
            var, watts, vars_ = f"{self.model}.VAr", 10000, 10 * (self["123.VArWMaxPct"] or 0)
            if self["123.WMaxLim_Ena"]:
                watts = 10 * self["123.WMaxLimPct"]
        self.update({f"{self.model}.W": watts * self.running, var: (vars_ or 0) * self.running})


def with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


class Server:
    """One thread serves every connection. `opened` is when the newest was accepted."""

    def __init__(self, device, link):
        self.device, self.link, self.opened, self.over = device, link, 0.0, False
        self.listener, self.heard = None, {}
        if link == "rtu":
            self.master, self.slave = pty.openpty()
            tty.setraw(self.slave)
            self.heard[self.master], self.url = b"", f"rtu://{os.ttyname(self.slave)}?baud=921600"
        else:
            self.listener = socket.create_server(("127.0.0.1", 0))
            self.url = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}?unit=1"

    def serve(self):
        while not self.over:
            ends = [*self.heard, *filter(None, [self.listener])]
            for end in select.select(ends, [], [], 0.02)[0]:
                if end is self.listener:
                    self.heard[end.accept()[0].detach()], self.opened = b"", time.monotonic()
                else:
                    with suppress(ConnectionError):
                        self._hear(end)

    def _hear(self, end):
        data = b""
        try:
            data = os.read(end, 4096)
        finally:
            self.heard[end] += data
            if not data:
                del self.heard[end]
                os.close(end)
        while data and len(heard := self.heard[end]) >= 8:
            if self.link == "tcp":
                size = 6 + int.from_bytes(heard[4:6], "big")
            else:
                size = 9 + heard[6] if heard[1] == 16 else 8
            if len(heard) < size:
                return
            self.heard[end] = heard[size:]
            os.write(end, self._reply(heard[:size]))

    def _reply(self, frame):
        if self.link == "tcp":
            pdu = self.device.answer(frame[7:])
            return pdu and frame[:4] + struct.pack(">HB", len(pdu) + 1, frame[6]) + pdu
        if with_crc(frame[:-2]) != frame or frame[0] > 1:
            return SILENCE
        pdu = self.device.answer(frame[1:-2])
        return with_crc(frame[:1] + pdu) if pdu and frame[0] else SILENCE

    def hang_up(self):
        for end in list(self.heard):
            with suppress(OSError), socket.socket(fileno=os.dup(end)) as connection:
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def served(device, link="tcp", options="timeout_s=30"):
    """Serve it over "tcp", "rtu" or "rtu-over-tcp", and yield its URL."""
    server = device.server = Server(device, link)
    thread = threading.Thread(target=server.serve, daemon=True)
    thread.start()
    try:
        yield f"{server.url}&{options}"
    finally:
        server.over = True
        thread.join()
        for end in server.heard:
            os.close(end)
        server.listener.close() if server.listener else os.close(server.slave)
