"""reviews.csv, in which people correct the books."""
