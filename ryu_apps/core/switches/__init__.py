"""This folder talks to the switches: control channels, tables, counters and our fixed rules."""
