"""The error that stands for a user's mistake."""


class InputError(ValueError):
    """Bad input. The message names the file, line or key, the cause and the remedy."""
