"""How many airframes keep every post manned, and when each flies.

The problem and its bound are from Arribas, Cholvi and Mancuso (arXiv 2205.12656).
"""
