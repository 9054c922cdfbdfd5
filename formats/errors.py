"""The errors that a user can cause, and so must be able to read."""

COULD_NOT_RUN = 2  # the exit status that goes with them


class VktraceError(Exception):
    """Something that the user can put right. The message is one line and names the cause."""


class TraceError(VktraceError):
    """A trace is missing, foreign, damaged or too new."""


class ArgumentError(VktraceError):
    """A call's arguments do not fit its command. The message starts with the path of the field."""
