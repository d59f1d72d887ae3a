"""The failures that end a command with status 1."""


class JobFailed(RuntimeError):
    """The input was fine, and the job could not be done."""
