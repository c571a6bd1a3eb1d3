"""The manual's commands, scripts and files work as they are printed, and so do the examples."""

import re
import shlex
import shutil
import socket
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

import hil
from hil.lab.modbus.client import ModbusOptions
from hil.lab.profiles.maps import RegisterMap
from hil.lab.source.dialect import Dialect
from hil.lab.source.levels import Limits
from hil.simulation.links.linked import LinkOptions
from tests.support.tools import ROOT, call, must, need, started

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
PORTS = ("5000", "5020", "5025", "8050")
NEEDS = dict.fromkeys(("target.md", "controller-files.md"), "arm-none-eabi-gcc")
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def with_free_ports(text):
    with ExitStack() as held:
        for port in PORTS:
            free = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            text = re.sub(rf"(:|--dashboard ){port}\b", rf"\g<1>{free}", text)
    return text


def shell(line, folder, servers):
    """A command's comment gives its exit status, if that is not 0. One that ends in & serves."""
    program, *words = shlex.split(line, comments=True)
    own = Path(sys.executable).with_name(program)
    command = [own if own.exists() else need(program), *words]
    if words[-1] == "&":
        server = servers.enter_context(started(*command[:-1], cwd=folder))
        assert server.stdout.readline(), server.stderr.read()
        return
    done, stated = call(*command, cwd=folder), re.search(r"# exit status (\d)", line)
    assert done.returncode == int(stated[1] if stated else 0), line + done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def follow(text, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    with ExitStack() as servers:
        for language, file, body in BLOCK.findall(with_free_ports(text)):
            if file:
                (folder / file).write_text(body)
            elif language == "toml":
                duration = "duration_s = 1\n" * ("duration_s" not in tomllib.loads(body))
                (folder / "shown.toml").write_text(duration + body)
                assert hil.run(folder / "shown.toml").reasons == []
            elif language == "python":
                must(sys.executable, "-c", body, cwd=folder)
            elif language == "sh":
                for line in body.replace("\\\n", "").splitlines():
                    shell(line, folder, servers)


@pytest.mark.slow
@pages
def test_a_page_works_as_printed(page, tmp_path):
    if page.name in NEEDS:
        need(NEEDS[page.name])
    follow(page.read_text(), tmp_path)


@pytest.mark.parametrize(
    "block",
    ["sh\nhil demo --no-such-option", "sh\nhil demo # exit status 1", "python\nimport hil; hil.x"],
)
def test_a_wrong_page_is_noticed(block, tmp_path):
    with pytest.raises(AssertionError):
        follow(f"```{block}\n```\n", tmp_path)


@pages
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def keys_of(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        for key, field in kind.model_fields.items():
            yield key
            yield from keys_of(field.annotation)
    for part in get_args(kind):
        yield from keys_of(part)


def test_the_manual_names_every_key_signal_and_public_name():
    words = set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))
    tables = (hil.Scenario, RegisterMap, LinkOptions, ModbusOptions, Dialect, Limits)
    signals = hil.Scenario(duration_s=1, load={"p": 1}).columns
    assert {*signals, *hil.__all__, *(key for x in tables for key in keys_of(x))} - words == set()


def test_the_written_pages_stay_short():
    written = [x for x in PAGES[1:] if x.name not in ("api.md", "keys.md", "signals.md")]
    assert sum(len(page.read_text().split()) for page in written) <= 39_000


def test_the_readme_leads_to_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_live_example_runs(tmp_path):
    printed = must(sys.executable, ROOT / "examples/live.py", cwd=tmp_path)
    assert re.search(r"P is \d.*peaked at \d.*\d+ of \d+ deadlines", printed, re.DOTALL)
