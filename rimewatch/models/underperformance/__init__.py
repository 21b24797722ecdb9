"""Which turbine has fallen behind for weeks."""
