"""This folder sends the controller's own packets over hops, and waits for them to arrive.

It also reads the port counters, from which those packets must be taken off.
"""
