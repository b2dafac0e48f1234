"""Progress goes to the `fishstate` logger: silent in a script, shown by the command line."""

import logging

LOGGER = logging.getLogger("fishstate")


def announce(message: str) -> None:
    """Say what long step is starting."""
    LOGGER.info(message)
