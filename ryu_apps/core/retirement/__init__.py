"""A retirement, from the operator's request to the release of its UAVs."""
