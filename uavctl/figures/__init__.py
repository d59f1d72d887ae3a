"""Pictures. matplotlib is slow to load, so commands import these late."""
