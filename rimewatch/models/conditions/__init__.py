"""What wind and air were at each turbine, by its own instruments and by the others'."""
