"""The errors a user can cause, each with the exit code of the command."""

import re

INTERRUPTED = 130

# Control characters but for the line end and the tab, and those that reverse the direction of text.
_OBEYED = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def harmless(message: str) -> str:
    """The message with all that a terminal would obey spelt out. File names and keys in it are users' text."""
    return _OBEYED.sub(lambda found: repr(found[0])[1:-1], message)


class CdpError(Exception):
    """An error whose message is meant for the user."""

    exit_code = 1

    def __str__(self) -> str:
        return harmless(super().__str__())


class InputError(CdpError, ValueError):
    """A study, option or file cannot be used as given."""

    exit_code = 2


class InfeasibleError(CdpError):
    """No plan, or not the given plan, meets the study's rules."""

    exit_code = 3


class SolverError(CdpError):
    """The solver is missing, its licence is too small, or it failed."""

    exit_code = 4


class LicenceError(SolverError):
    """The model is larger than the installed CPLEX allows."""

    def __init__(self, cause: str, ways_forward: str = "") -> None:
        super().__init__(f"{cause} {ways_forward}".rstrip())
        self.cause = cause
