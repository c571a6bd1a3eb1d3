"""The paper's circuit for each peer. These run in the peers' own environments, never in ours.

Each takes a duration, a bridge and a period of recording, and prints its seconds and its final
capacitor voltage and power in per unit.
"""
