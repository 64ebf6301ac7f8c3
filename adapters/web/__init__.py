"""HTTP: health, metrics, actions and webhooks."""
