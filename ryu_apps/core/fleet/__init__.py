"""Batteries, and the times at which spares must be launched."""
