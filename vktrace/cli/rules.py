"""`vktrace rules`"""

import json
import sys
from enum import StrEnum
from typing import Annotated

import typer

from vktrace.analyzer.rules import all_rules
from vktrace.filters import rules_matching
from vktrace.formats.errors import VktraceError
from vktrace.reports.pen import Ink, Pen
from vktrace.reports.reference import described, explanation, markdown


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


def command(
    id: Annotated[str, typer.Argument(metavar="[ID]", help="An ID, its last part or a glob, such as 00092.")] = "",
    form: Annotated[Format, typer.Option("--format", help="The form of the list.")] = Format.TEXT,
) -> None:
    """List the rules, or explain some."""
    rules = list(rules_matching(id) if id else all_rules())
    if not rules:
        raise VktraceError(f"{id!r:.100} matches no rule; `vktrace rules` lists them")
    if form is Format.JSON:
        print(json.dumps(list(map(described, rules)), indent=2))
    elif form is Format.MARKDOWN:
        sys.stdout.write(markdown(rules))
    else:
        pen = Pen.of(sys.stdout)
        for rule in rules:
            print(pen(rule.id, Ink.BOLD))
            for title, text in explanation(rule) if id else [("", rule.title)]:
                lead = f"  {title}: " if title else "  "
                print("\n".join(pen.paragraph(text, Ink.PLAIN, len(lead), pen(lead, Ink.BLUE))))
