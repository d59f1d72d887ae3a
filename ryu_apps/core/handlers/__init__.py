"""The dispatch of each switch's events, and of internal errors, to the parts concerned."""
