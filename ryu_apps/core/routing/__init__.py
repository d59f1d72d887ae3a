"""This folder gives each flow a path, and changes its rules without losing a packet."""
