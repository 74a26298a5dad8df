"""XQuery and XPath."""
