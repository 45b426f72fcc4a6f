"""What a run has to say. Everything goes to the log; a subclass decides what is also shown."""

import re
from datetime import datetime

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MOST_RECORDED = 200


def printable(text: str) -> str:
    """Names come from users' files, and must not start a line or steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def timestamped(message: str) -> str:
    return f"{datetime.now().astimezone().isoformat(timespec='seconds')} {printable(message)}"


class Journal:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.warnings: list[str] = []
        self.guesses: list[str] = []  # What was said while the inputs were read, other than warnings.
        self.is_reading = False

    def note(self, message: str) -> None:
        """A detail for the log."""
        self.lines.append(timestamped(message))
        if self.is_reading:
            self.guesses.append(message)

    def announce(self, message: str) -> None:
        """A milestone."""
        self.note(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.alert("Warning", message)

    def alert(self, level: str, message: str) -> None:
        self.lines.append(timestamped(f"{level}: {message}"))

    def record(self) -> dict[str, list[str]]:
        """For the provenance."""
        return {
            name: [printable(text) for text in getattr(self, name)[:_MOST_RECORDED]] for name in ("warnings", "guesses")
        }

    def progress(self, task: str, done: int = 0, total: int | None = None) -> None:
        """Called often; not logged."""
