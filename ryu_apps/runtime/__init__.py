"""This folder gives the core what it lacks: a clock, a disk, a log and solver processes."""
