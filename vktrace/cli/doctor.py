"""`vktrace doctor`"""

import sys

from vktrace.doctor import diagnose
from vktrace.reports.pen import Ink, Pen


def command() -> None:
    """Say what this machine has for each command, and how to get what it lacks."""
    pen = Pen.of(sys.stdout)
    for part, needed_by, found, remedy in diagnose():
        verdict = pen("ok     ", Ink.GREEN) if found else pen("missing", Ink.YELLOW)
        print(f"{verdict}  {part:<17} {pen(found or f'needed for {needed_by}: {remedy}')}")
