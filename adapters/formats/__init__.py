"""Files and replies as the services and people write them, recognised by content."""
