"""OpenFlow 1.3 through Ryu or os-ken, to and from the core's messages."""
