"""Heartbeats and backups, by which switches fail over with or without the controller.

`heartbeats.py` has each switch watch the links that `watched_links.py` chooses. `protection.py`
gives each hop of each flow the backup that `backup_paths.py` chooses, and `tunnels.py` keeps its
rules. They compare what is wanted with what the switches have, and hand the difference to
`changes.py`. `docs/failover.md` explains the design.
"""
