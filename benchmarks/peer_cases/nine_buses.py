"""The WSCC nine-bus system with an inverter in each machine's place, and chains of it.

Values are per unit of `POWER`, but for the inverters', which are of `RATING`.
"""

POWER, RATING, VOLTS, DC, HZ = 100e6, 200e6, 13.8e3, 28e3, 60.0
L_F, R_F = 0.15, 0.02
P_REFS = {1: 0.36, 2: 0.815, 3: 0.425}
# From, to, r and x. The transformers are their impedances.
BRANCHES = (
    (5, 4, 0.01005, 0.08521),
    (6, 4, 0.017083, 0.092216),
    (7, 5, 0.032533, 0.162281),
    (7, 8, 0.00853, 0.072127),
    (8, 9, 0.011984, 0.10115),
    (9, 6, 0.039806, 0.171651),
    (1, 4, 0.002, 0.0576),
    (2, 7, 0.002, 0.0625),
    (3, 9, 0.002, 0.0586),
)
TIE = (6, 0.01, 0.085)  # the bus at which each system is joined to the next, and r and x
# Each bus's capacitance, and the resistance in series with it.
SHUNTS = {1: (0.1, 0.05), 2: (0.1, 0.05), 3: (0.1, 0.05), 4: (0.1668, 0.01), 5: (0.2403, 0.01)}
SHUNTS |= {6: (0.257, 0.01), 7: (0.2268, 0.01), 8: (0.1787, 0.01), 9: (0.2824, 0.01)}
LOADS = {5: 1.25 + 0.5j, 6: 0.9 + 0.3j, 8: 1 + 0.35j}


def branches(copies: int) -> list[tuple[str, str, float, float]]:
    own = [(f"b{n}_{x}", f"b{n}_{y}", r, l) for n in range(copies) for x, y, r, l in BRANCHES]
    ties = [(f"b{n}_{TIE[0]}", f"b{n + 1}_{TIE[0]}", *TIE[1:]) for n in range(copies - 1)]
    return own + ties
