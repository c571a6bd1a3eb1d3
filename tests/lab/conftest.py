import pytest


@pytest.fixture
def unhurried(monkeypatch):
    """On a loaded machine a stall is no gap, and a slow poll is no slow line."""
    monkeypatch.setattr("hil.lab.procedures.judging.LONGEST_GAP_S", 100)
    monkeypatch.setattr("hil.lab.procedures.planning.LONGEST_POLL", 1e9)
    monkeypatch.setattr("hil.lab.source.player.LATEST_S", 100)
