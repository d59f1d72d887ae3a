"""The controller as one state machine: events and the time go in, messages come out."""
