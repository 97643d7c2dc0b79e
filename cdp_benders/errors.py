"""The errors a user can cause, each with the exit code of the command."""


class CdpError(Exception):
    """An error whose message is meant for the user."""

    exit_code = 1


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
