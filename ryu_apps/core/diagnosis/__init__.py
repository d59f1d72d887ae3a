"""Alerts, traces, and the reasons why flows are down. Nothing here changes the mesh.

REST, the metrics, the command line and the dashboard all show its sentences as they are.
"""
