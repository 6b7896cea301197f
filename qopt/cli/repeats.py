"""Refusing a repeated option, of which the parser would keep only the last value."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from qopt.errors import InputError


class Command(TyperCommand):
    """A command whose options are given once each, unless they are declared as lists or take no value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for parameter, count in Counter(given).items():
            if count > 1 and not (parameter.multiple or getattr(parameter, "is_flag", False)):
                raise InputError(f"{parameter.opts[0]} is given {count} times. {_remedy(parameter)}")
        return super().parse_args(ctx, args)


def _remedy(option: Any) -> str:
    if option.metavar == "VALUES":
        return "Give it once, with commas between its values."
    return "It takes one value, so give it once."
