"""What stored energy and peaks are worth after the horizon."""
