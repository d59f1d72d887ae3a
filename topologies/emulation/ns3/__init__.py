"""Shared air on ns-3's model of 802.11, in which frames collide."""
