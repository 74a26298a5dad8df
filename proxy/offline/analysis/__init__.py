"""What a log holds, as one document. The terminal, the report and the exports are all made from it."""
