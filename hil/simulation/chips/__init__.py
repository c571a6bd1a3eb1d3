"""A firmware as it ships: its sources made to run on this computer, and its binary emulated."""
