"""This package runs an emulated mesh with its controller, a ground crew and a fleet."""
