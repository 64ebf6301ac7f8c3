"""Point forecasts and scenarios from what is known."""
