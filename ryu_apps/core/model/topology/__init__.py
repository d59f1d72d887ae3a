"""The UAVs, links and hosts, with the health of each hop and the means of failing over."""
