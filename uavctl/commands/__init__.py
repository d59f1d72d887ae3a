"""One module for each click command, of the same name."""
