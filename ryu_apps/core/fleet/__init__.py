"""This folder watches batteries, and says when each spare must be launched."""
