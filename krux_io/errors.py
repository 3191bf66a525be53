"""How krux tells its user that something is wrong, or worth knowing."""

import logging

LOG = logging.getLogger("krux")


class KruxError(Exception):
    """A fault that the user can mend. The message says where, what was found and what to do."""


class InputError(KruxError, ValueError):
    """An input file, array or option cannot be used as it is."""


class ResultError(KruxError):
    """A result file cannot be read, written or pooled."""


def notice(message: str) -> None:
    """Report a decision made on the user's behalf. A scan also stores its notices in the result."""
    LOG.warning("%s", message)


def flag(option: str) -> str:
    """A Python keyword as the command spells it, which is how messages name it."""
    return "--" + option.replace("_", "-")
