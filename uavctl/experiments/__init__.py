"""Experiments: many live trials, whose results are kept in one folder."""
