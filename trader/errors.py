"""Errors that are meant for the user's eyes."""


class InputError(Exception):
    """Input that cannot be used. The message names the place, the cause and the remedy."""
