"""Each module here holds the click command of the same name."""
