"""This folder sets the switches up to fail over by themselves, with or without the controller.

`heartbeats.py` has each switch watch its neighbours. `protection.py` gives each hop of each flow a
backup, whose rules `tunnels.py` keeps. All three compare what is wanted with what the switches
have, and hand the difference to `changes.py`. `docs/failover.md` explains the design.
"""
