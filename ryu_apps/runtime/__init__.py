"""What the core lacks: a clock, a disk, a log and solver processes."""
