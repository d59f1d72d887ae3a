"""This folder speaks OpenFlow 1.3 through Ryu or os-ken, and turns it into the core's messages."""
