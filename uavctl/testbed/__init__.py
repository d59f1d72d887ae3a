"""An emulated mesh with its controller, and those who play the ground crew and the fleet."""
