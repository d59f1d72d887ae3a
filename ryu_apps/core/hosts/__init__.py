"""Hosts, their ARP requests, and the packets that no rule took."""
