"""What the reports state, worked out from the tables: totals, changes and who needs attention."""
