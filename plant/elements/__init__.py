"""One class for each element. It stamps itself between any nodes. Values are per unit."""
