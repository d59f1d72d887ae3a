"""This folder sends the controller's own packets over hops, and waits for them to arrive."""
