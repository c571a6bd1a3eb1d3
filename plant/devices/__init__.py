"""What is not linear. Each class lays out a port, and gives its kernel's settings in per unit."""
