"""What the season report and the monthly report tell an owner."""
