"""The standing rules, which carry new flows and broadcast without the controller."""
