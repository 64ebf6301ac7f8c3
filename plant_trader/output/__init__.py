"""Results as text, JSON, HTML reports and figures."""
