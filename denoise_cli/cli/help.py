"""Plain help pages with grouped options and examples. Rich's would double the start-up time."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    """Groups options by their `rich_help_panel`, in the order they are declared."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.get_params(ctx) if _is_argument(each)]
        return ["[OPTIONS]", *map(_argument_name, arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if _is_argument(parameter):
                if help := getattr(parameter, "help", None):
                    groups.setdefault("Arguments", []).append((_argument_name(parameter), help))
            elif row := parameter.get_help_record(ctx):
                # `--help` joins the last group.
                last = next((each for each in reversed(groups) if each != "Arguments"), "Options")
                title = getattr(parameter, "rich_help_panel", None)
                title = title or (last if parameter.name == "help" else "Options")
                groups.setdefault(title, []).append(row)
        for title, rows in groups.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(self.epilog, formatter)


class Group(TyperGroup):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        _write_examples(self.epilog, formatter)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _argument_name(parameter: Any) -> str:
    more = "..." if parameter.nargs == -1 else ""
    name = str(parameter.metavar or parameter.name.upper() + more)
    return name if parameter.required else f"[{name.strip('[]')}]"


def _write_examples(examples: str | None, formatter: Any) -> None:
    with formatter.section("Examples"):
        for line in inspect.cleandoc(examples or "").splitlines():
            formatter.write(f"  {line}\n")
