"""The entry point of the `prmdp` command, which is also `python -m planners`."""

import signal


def main() -> None:
    """Run the command.

    Nothing needs cleanup during startup or exit, so Ctrl-C then ends the process immediately.
    """
    handler = signal.getsignal(signal.SIGINT)
    abrupt = signal.SIG_DFL if handler is signal.default_int_handler else handler
    signal.signal(signal.SIGINT, abrupt)
    from planners import cli, interrupts

    try:
        signal.signal(signal.SIGINT, handler)
        cli.main()
    except KeyboardInterrupt:
        raise SystemExit(interrupts.EXIT_CODE) from None
    finally:
        signal.signal(signal.SIGINT, abrupt)


if __name__ == "__main__":
    main()
