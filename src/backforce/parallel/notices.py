"""What the library logs for the user, such as that it is compiling."""

import contextlib
import logging
from collections.abc import Callable, Iterator

LOGGER = logging.getLogger("backforce")


@contextlib.contextmanager
def notices_to(show: Callable[[int, str], None]) -> Iterator[None]:
    """Call `show(level, text)` once for each text, however many ranks or tasks log it."""
    seen: set[str] = set()

    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (text := record.getMessage()) not in seen:
                seen.add(text)
                show(record.levelno, text)

    handler, level = Notices(), LOGGER.level
    LOGGER.setLevel(logging.INFO)
    LOGGER.addHandler(handler)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
