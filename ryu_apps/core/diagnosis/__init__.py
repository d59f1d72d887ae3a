"""This folder tells the operator what is wrong, and why. It changes nothing in the mesh.

REST, the metrics, the command line and the dashboard all show its sentences as they are.
"""
