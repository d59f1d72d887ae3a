"""Talking to switches: channels, tables and frames."""
