"""This folder finds hosts, answers their ARP requests, and handles packets that no rule took."""
