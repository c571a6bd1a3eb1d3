"""A netlist's impedance, against the textbook's formulas."""

import numpy as np
from pytest import approx

from plant.elements.breaker import Breaker
from plant.elements.load import Load
from plant.elements.source import Source
from plant.frequency_response import Port
from plant.netlist import Netlist, phases_of

BUS, FAR = phases_of("bus"), phases_of("far")
S = 1j * np.array([0.3, 1, 7])


def test_a_floating_load_is_in_parallel_with_the_line_but_has_no_zero_sequence():
    breakers = Breaker("k1", FAR, BUS), Breaker("k2", FAR, BUS)
    netlist = Netlist(Source("line", FAR, 0.02 + 0.2j), *breakers, Load("load", BUS, 0.6 - 0.8j))
    line, load = 0.02 + 0.2 * S, 0.6 + 0.8 / S
    assert Port(netlist, BUS).impedance(S) == approx(line * load / (line + load))
    assert Port(netlist, BUS, sequence=0).impedance(S) == approx(line)


def test_an_open_circuit_has_a_vast_impedance_and_a_stiff_source_none():
    stiff = Source("line", FAR, 0j)
    assert abs(Port(Netlist(stiff, Breaker("k", FAR, BUS, "")), BUS).impedance(S)).min() > 1e12
    assert Port(Netlist(stiff), FAR).impedance(S) == approx(0 * S)
