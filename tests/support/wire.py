"""A null-modem cable between two pseudo-terminals, which can mistreat what it carries."""

import os
import pty
import select
import threading
import time
import tty


class Wire:
    """`near` and `far` are the ports. `mangle(data, from_near)` returns what is to arrive."""

    def __init__(self, mangle=None, echo=False, batch_s=0.0):
        self.mangle, self.echo, self.batch_s = mangle, echo, batch_s
        self._pairs = [pty.openpty(), pty.openpty()]
        self.ends = [master for master, _ in self._pairs]
        for master, slave in self._pairs:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.near, self.far = (os.ttyname(slave) for _, slave in self._pairs)
        self._cut = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        while not self._cut.is_set():
            for end in select.select(self.ends, [], [], 0.05)[0]:
                from_near = end == self.ends[0]
                data = os.read(end, 65536)
                if self.echo and from_near:
                    self._send(end, data)
                self._send(
                    self.ends[from_near], self.mangle(data, from_near) if self.mangle else data
                )

    def _send(self, end, data):
        pieces = [data[:5], data[5:]] if self.batch_s else [data]
        for piece in pieces:
            time.sleep(self.batch_s)
            try:
                os.write(end, piece)
            except BlockingIOError:
                return

    def unplug(self):
        if not self._cut.is_set():
            self._cut.set()
            self._thread.join()
            for pair in self._pairs:
                for end in pair:
                    os.close(end)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()
