"""Table schemas, storage and publishing."""
