"""Finding out what is there: links, hosts and positions."""
