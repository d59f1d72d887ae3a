"""The switches' control channels, tables and counters, and our fixed rules."""
