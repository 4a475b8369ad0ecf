"""Questions for the user. They go to standard error, which leaves standard output to --json."""

import sys

from gbar._support.errors import GbarError


def ask(question: str, remedy: str) -> str:
    print(question, end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        print(file=sys.stderr)
        raise GbarError(f"There was no answer, so nothing was changed. {remedy}")
    return answer.strip()


def confirm(question: str, remedy: str) -> None:
    if ask(f"{question} [y/N] ", remedy).lower() not in ("y", "yes"):
        raise GbarError(f"The answer was no, so nothing was changed. {remedy}")
