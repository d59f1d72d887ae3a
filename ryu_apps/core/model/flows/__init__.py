"""The flows. `Flow` has what all subjects share, and one record each for those that keep more.

A subject whose state of a flow concerns no other folder needs no record here. It keeps a
dictionary by `Flow` in its own part, as `diagnosis/delivery.py` does.
"""
