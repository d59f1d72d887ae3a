"""A mesh of Open vSwitch switches under Mininet, in namespaces of its own."""
