"""Time: its units, values that hold over it, and the records of what happened."""
