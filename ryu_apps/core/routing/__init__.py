"""A path for each flow, and changes of its rules that lose no packet."""
