"""One class for each element. It stamps itself between any nodes, and names its probes."""
