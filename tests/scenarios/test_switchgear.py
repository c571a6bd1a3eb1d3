"""Switchgear that a scenario cannot have."""

import pytest

import hil
from hil.core.errors import InputError
from hil.simulation.controllers.needs import Unsuited
from tests.plant.test_switchgear import behind_a_breaker
from tests.support.scenarios import steady
from tests.support.sites import site_file
from tests.support.switchgear import ISLAND, SYNCHRONISE, at, islanding
from tests.support.tools import ROOT

K2 = {"name": "k2", "from": "lv", "to": "shed", "controlled_by": "main"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"controlled_by": "mian"}}, "grid.controlled_by is 'mian', which is no inverter"),
        ({"grid": {"controlled_by": "main"}}, r"\(k1\): .* commands the grid's breaker already"),
        ({"breakers": [K2]}, "join lv and shed whether it is open or not"),
        ({"grid": {"close_s": -1}}, "close_s"),
        ({"grid": {"open_s": 0.1}}, "grid.open_s needs controlled_by"),
        ({"events": [at(0, switch="ac")]}, "switch and switch_fault go together"),
        ({"events": [at(0, switch="ac", switch_fault="dead")]}, "has no AC contactor. Give it ac"),
        ({"events": [at(0, switch="dc", switch_fault="dead")]}, "Give it precharge_ohm"),
        ({"events": [at(0, switch="k1", switch_fault="dead")]}, "'breaker'|\"breaker\""),
        (
            {"inverters": [{"name": "pv"}], "events": [at(0, ISLAND, inverter="pv")]},
            'the inverter pv has no breaker. Give a breaker or .grid. controlled_by = "pv"',
        ),
        ({"signals": ["k1.close"]}, "k1.closed"),
        ({"signals": ["ac_closed"]}, "'ac_closed' is not known"),
    ],
)
def test_what_cannot_be_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        behind_a_breaker(**changes)


def test_a_command_needs_a_controller_that_commands_the_breaker():
    scenario = islanding(events=[at(0.1, SYNCHRONISE)])
    for controller in ("firmware", ROOT / "examples/droop.c"):
        with pytest.raises(Unsuited, match="the controller of main commands no breaker"):
            hil.run(scenario, controller=controller)
    with hil.Live(islanding(events=[]), realtime=hil.Realtime(max_late_s=1000)) as live:  # noqa: SIM117
        with pytest.raises(InputError, match="commands no breaker"):
            live.set(command="island")


@pytest.mark.parametrize(
    "event", [at(0.1, ISLAND), at(0.1, switch="ac", switch_fault="dead")], ids=["command", "fault"]
)
def test_a_model_has_no_switchgear(event):
    scenario = steady(contactors={"ac": True}, grid={"controlled_by": "main"}, events=[event])
    with pytest.raises(InputError, match="cannot represent"):
        hil.run(scenario, plant="reduced")


def test_a_sites_file_brings_the_control_of_the_grids_breaker(tmp_path):
    grid = {"bus": "mv", "controlled_by": " Main", "close_s": 0.08}
    path = site_file(tmp_path, grid=grid)
    scenario = hil.Scenario(duration_s=1, network=path, ratings={"voltage_v": 400})
    assert (scenario.grid.controlled_by, scenario.grid.close_s) == ("main", 0.08)
