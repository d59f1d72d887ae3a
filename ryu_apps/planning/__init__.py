"""This folder turns a snapshot of the mesh into a plan. It has no state, clock or switch."""
