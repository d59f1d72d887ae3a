"""From a picture of the mesh to a plan. Pure: no state, no clock and no switch."""
