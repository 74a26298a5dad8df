"""Work on logs instead of sockets: replay, tuning and reports."""
