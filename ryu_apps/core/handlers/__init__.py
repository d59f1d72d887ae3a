"""This folder takes each event from a switch, and each internal error, to the part it concerns."""
