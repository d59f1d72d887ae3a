"""All that is special to control channels that run through the mesh itself.

It meets the rest in four places. The folders below ask `pacing.py` how much they may send, through
the interface `ControlPlane`. All that the core sends passes through `budget.py`.
`handlers/packet_in.py` offers each packet to `lifelines.py`.
Retirements and views ask `control_paths.py` which UAVs a control channel depends on.
"""
