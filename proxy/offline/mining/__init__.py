"""What `forequery mine` does with its files, and how it prints."""
