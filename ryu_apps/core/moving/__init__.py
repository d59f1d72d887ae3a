"""Changing the rules of flows without losing a packet."""
