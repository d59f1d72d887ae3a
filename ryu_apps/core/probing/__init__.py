"""The controller's own packets over hops, and the wait for their arrival.

It also reads the port counters, from which those packets must be taken off.
"""
