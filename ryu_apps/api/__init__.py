"""This folder serves the REST API and the dashboard."""
