"""Another maker's grid simulator, on a raw socket.

It shares no code with the driver, and does not read the dialect's file. Its commands follow
Ametek's: a selected phase, words in their long form, and lists with slew rates.
"""

import re
import socket
import threading
import time
from contextlib import contextmanager, suppress

WORDS = {
    "mode": ["AC", "DC"],
    "inst:coup": ["ALL", "NONE"],
    "func": ["SINUSOID", "SQUARE"],
    "list:step": ["AUTO", "ONCE"],
    "trig:tran:sour": ["IMMEDIATE", "BUS"],
    "trig:sync:sour": ["IMMEDIATE", "PHASE"],
    **{f"{x}:mode": ["FIXED", "LIST"] for x in ("volt", "volt:slew", "phas", "freq", "freq:slew")},
}
NUMBERS = {
    "inst:nsel": (1, 3),
    "outp": (0, 1),
    "curr": (0, 100),
    "volt:ac": (0, 300),
    "freq": (16, 819),
    "phas": (-360, 360),
    "list:coun": (1, 2e8),
    "list:rep": (0, 99),
    "list:dwel": (0.001, 9e4),
    "list:volt": (0, 300),
    "list:freq": (16, 819),
    "list:phas": (-360, 360),
    "list:volt:slew": (0, 1e9),
    "list:freq:slew": (0, 1e9),
}
OF_A_PHASE = re.compile(r"(list:)?(volt|phas)|curr|func")
SILENCE = ""


class Source:
    """`quirk(line)` may return an answer, or SILENCE, to go in place of the line's own effect.

    `heard` has each line. `gain` is that of a transformer on its output.
    """

    def __init__(self):
        self.heard, self.errors, self.quirk = [], [], lambda line: None
        self.state = {("inst:nsel", 0): [1], ("outp", 0): [0], ("freq", 0): [50]}
        self.state["inst:coup", 0] = "ALL"
        self.began, self.gain, self.lock, self.connections = None, 1, threading.RLock(), []
        self.identity = "AMETEK,MX30,1234,Rev 4.6"

    def get(self, header, phase=0):
        return self.state.get((header, phase), WORDS[header][0] if header in WORDS else [0])

    @property
    def on(self):
        return self.get("outp") == [1]

    @property
    def playing(self):
        return bool(self.began) and time.monotonic() - self.began < sum(self.get("list:dwel"))

    def at(self, time_s, what, phase=0):
        """Return "volt", "freq" or "phas", so long after the start of the list."""
        value = self.get("volt:ac" if what == "volt" else what, phase)[0]
        if time_s is None or self.get(f"{what}:mode", phase) != "LIST":
            return value
        for n, dwell_s in enumerate(self.get("list:dwel")):
            slewed = what != "phas" and self.get(f"{what}:slew:mode", phase) == "LIST"
            slew = self.get(f"list:{what}:slew", phase)[n] if slewed else 1e9
            most = slew * max(min(time_s, dwell_s), 0)
            value += max(min(self.get(f"list:{what}", phase)[n] - value, most), -most)
            time_s -= dwell_s
        return value

    def now(self, what, phase=0):
        value = self.at(time.monotonic() - self.began if self.playing else None, what, phase)
        return value * self.on * self.gain if what == "volt" else value

    def sent(self, *headers):
        """Return every number that has come with one of the headers."""
        given = [line.partition(" ") for line in self.heard]
        return [float(x) for head, _, rest in given if head in headers for x in rest.split(",")]

    def hear(self, line):
        self.heard.append(line)
        answer = self.quirk(line)
        with self.lock:
            return self.obey(line) if answer is None else answer

    def obey(self, line):
        header, _, argument = line.lower().lstrip(":").partition(" ")
        phase = int(self.get("inst:nsel")[0])
        match header:
            case "*idn?":
                return self.identity
            case "syst:err?":
                return self.errors.pop(0) if self.errors else '0,"No error"'
            case "trig:stat?":
                return "BUSY" if self.playing else "IDLE"
            case "meas:volt?":
                return f"{self.now('volt', phase):.5E}"
            case "abort":
                self.began = None
            case "init":
                lists = [x for (name, _), x in self.state.items() if re.match("list:[dvfpr]", name)]
                if self.on and len(set(map(len, lists))) == 1:
                    self.began = time.monotonic()
                else:
                    self.errors.append('-226,"Lists not same length"')
            case _:
                return self.setting(header, argument, phase)
        return SILENCE

    def setting(self, header, argument, phase):
        name = header.removesuffix("?")
        own = phase if OF_A_PHASE.match(name) else 0
        if name not in WORDS | NUMBERS:
            self.errors.append('-113,"Undefined header"')
        elif header.endswith("?"):
            value = self.get(name, own)
            if name in WORDS:
                return value
            return ",".join(f"{x:.0f}" if name == "outp" else f"{x:.6E}" for x in value)
        else:
            if name in WORDS:
                value = next((x for x in WORDS[name] if x.startswith(argument.upper())), None)
            else:
                value, (low, high) = [float(x) for x in argument.split(",")], NUMBERS[name]
                value = len(value) <= 100 and all(low <= x <= high for x in value) and value
            if not value:
                self.errors.append('-222,"Data out of range"')
            for place in ((1, 2, 3) if own and self.get("inst:coup") == "ALL" else [own]) * bool(
                value
            ):
                self.state[name, place] = value
        return SILENCE

    def hang_up(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def served(source):
    """Yield its VISA resource. Like most instruments, it attends to one connection at a time."""

    def serve():
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                source.connections.append(connection)
                with suppress(OSError), connection, connection.makefile("r") as lines:
                    for line in lines:
                        if answer := source.hear(line.strip()):
                            connection.sendall(f"{answer}\r\n".encode())

    def unplug():
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)
        source.hang_up()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        source.unplug = unplug
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        finally:
            unplug()
            thread.join()
