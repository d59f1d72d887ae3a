"""Finding links, measuring them, and deciding when one is dead."""
