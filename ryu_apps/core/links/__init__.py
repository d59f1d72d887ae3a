"""This folder finds links, measures them, and decides when one is dead."""
