"""The handover controller. Run it as `ryu-manager ryu_apps.handover`; it has no Python API."""
