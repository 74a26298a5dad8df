"""The one exception that means "the user can fix this"."""


class InputError(ValueError):
    """A mistake in what the user gave us. Its message is one line that names the cause."""
