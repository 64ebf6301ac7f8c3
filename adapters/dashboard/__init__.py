"""What the dashboard, the JSON API and the HTML reports show."""
