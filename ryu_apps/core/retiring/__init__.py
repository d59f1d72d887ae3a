"""Retirements, from the request to the release."""
