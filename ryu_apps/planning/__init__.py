"""The way from a snapshot of the mesh to a plan. It has no state, clock or switch."""
