"""What a sound turbine would have made, and how sure that is."""
