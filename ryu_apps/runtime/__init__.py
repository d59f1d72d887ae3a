"""Everything that gives the core sockets, a clock, a disk and a solver process."""
