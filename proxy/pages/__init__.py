"""The report and the dashboard: each one self-contained HTML page, from the same styles and charts."""
