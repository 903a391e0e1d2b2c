"""Shapes every command's help: its examples, and no names of Python types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from streamdp.cli.examples import EXAMPLES


class _Help:
    def format_help(self: Any, ctx: Any, formatter: Any) -> None:
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument" or parameter.is_flag:
                parameter.display_type_rich = lambda ctx: None  # Typer has no setting for this.
        super().format_help(ctx, formatter)  # type: ignore[misc]
        # An epilog would be wrapped, and then could not be pasted.
        examples = EXAMPLES.get(" ".join(ctx.command_path.split()[1:]), ())
        formatter.write(f"Example{'s' * (len(examples) > 1)}:\n" if examples else "")
        formatter.write("".join(f"  streamdp {example}\n" for example in examples))


class Command(_Help, TyperCommand):
    pass


class Group(_Help, TyperGroup):
    pass
