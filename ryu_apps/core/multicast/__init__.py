"""Multicast streams, carried as one ordinary flow for each listener.

`listeners.py` knows who listens, by `igmp.py`. `streams.py` starts and ends the streams, and each
`stream.py` keeps its flows and its entry. `bundles.py` makes flows that share a hop share a packet.
`docs/multicast.md` explains the design.
"""
