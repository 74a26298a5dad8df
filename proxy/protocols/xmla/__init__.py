"""XML for Analysis: Execute and Discover in SOAP envelopes."""
