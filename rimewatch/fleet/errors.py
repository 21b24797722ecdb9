"""The one exception that users are meant to read."""


class RimewatchError(Exception):
    """A failure whose message names the file or key, the cause and the remedy."""
