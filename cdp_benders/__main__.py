"""The command's entry. It imports nothing until Ctrl-C can end it quietly."""

from .errors import INTERRUPTED


def main() -> None:
    try:
        from .runtime.signals import ending_signals, handling, interrupt

        with handling(ending_signals(), interrupt):
            from .cli import main as command

            command.main()
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None


if __name__ == "__main__":
    main()
