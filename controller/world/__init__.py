"""The one simulated warehouse, which knows the truth. It does no I/O, and cannot see the room's books."""
