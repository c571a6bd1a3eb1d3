import errno
import secrets
from contextlib import closing

import pytest

from hil.core.mailboxes import FileMailbox, Mailbox


@pytest.mark.parametrize("kind", [Mailbox, FileMailbox])
def test_one_holds_a_name_and_gets_what_is_sent_meanwhile(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    name = f"test {secrets.token_hex(8)}"
    for _ in range(2):
        kind.send(name, "too early")
        with closing(kind(name)) as box, closing(kind(f"{name} other")) as other:
            with pytest.raises(OSError) as refused:
                kind(name)
            assert refused.value.errno == errno.EADDRINUSE
            kind.send(name, "1 2")
            kind.send(name, "1 2")
            assert (box.take(), box.take(), other.take()) == (["1 2", "1 2"], [], [])
