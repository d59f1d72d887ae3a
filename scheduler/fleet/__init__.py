"""Keeping every post manned: how many airframes that takes, and when each flies.

The problem and its bound are from Arribas, Cholvi and Mancuso (arXiv 2205.12656).
"""
