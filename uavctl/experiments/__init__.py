"""This package runs an experiment: many live trials, whose results are kept in one folder."""
