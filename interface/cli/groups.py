"""Options declared once as the fields of a dataclass, and the headings that the help gives them."""

import copy
import dataclasses
import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Annotated, Any, get_args

from typer.core import TyperCommand

from postodds.problem.errors import warn
from postodds.problem.unused import arguments_given


class Heading(StrEnum):
    """In the order of the help, where the options that most runs need come first.

    A dataclass's `heading` covers the fields that it declares. Any other option, or a field that
    belongs elsewhere, names its own as `rich_help_panel`.
    """

    ARGUMENTS = "Arguments"
    DEMO = "The demonstration"
    STUDIES = "The studies"
    DRAWS = "Which draws to use"
    MODEL = "The model"
    ESTIMATES = "A table of estimates"
    RETURNS = "Returns and factors"
    RELATIONS = "Groups and correlations"
    PRIOR = "The prior"
    MODEL_PRIOR = "The prior on the models"
    OUTPUT = "Output"
    SHRINKAGE = "Ridge and spike-and-slab priors"
    INCLUSION = "Spike-and-slab results"
    GENOTYPES = "Genotypes"
    PUBLISHED = "Published estimates, in place of returns"
    AUTOCORRELATION = "Autocorrelated errors"
    SENSITIVITY = "Sensitivity to the prior"
    SAMPLING = "Sampling and checking"
    LENGTH = "The length of a sampler's run"
    PARALLEL = "Running in parallel"
    ELSEWHERE = "Draws made elsewhere"
    LAYOUT = "Names, dates and units"
    READING = "Reading files"
    FACTOR_READING = "Reading factor files"
    HELP = "Help"


class GroupedCommand(TyperCommand):
    """A command that records which options were typed, and lists its options under headings.

    Typer itself shows an option's heading only in Rich's boxes, and this help is plain text.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Note each option that was typed, and warn where a later use overrides an earlier one."""
        _, _, typed = self.make_parser(ctx).parse_args(args=list(args))
        options = Counter(each for each in typed if each.param_type_name == "option")
        self._spellings = {str(option.name): _spelling(option, args) for option in options}
        for option, count in options.items():
            if count > 1 and not option.multiple:
                warn(f"{option.opts[0]} was given {count} times, and only the last was used.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with arguments_given(self._spellings):
            return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Without Typer's braces round a required argument, which usually mark a choice."""
        return [
            piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)
        ]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[Heading, list[tuple[str, str]]] = {heading: [] for heading in Heading}
        for p in self.get_params(ctx):
            usual = Heading.ARGUMENTS if p.param_type_name == "argument" else Heading.HELP
            if record := p.get_help_record(ctx):
                sections[getattr(p, "rich_help_panel", None) or usual].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _spelling(option: Any, args: list[str]) -> str:
    """Return an option's flag, or its opposite such as --no-intercept if that was typed."""
    opposites = [flag for flag in option.secondary_opts if flag in args]
    return str((opposites or option.opts)[0])


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as its fields, and put them together again."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation
        for name, p in parameters.items()
        if dataclasses.is_dataclass(p.annotation)
    }
    flat = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, p in parameters.items()
        for field in (_fields_under_headings(groups[name]) if name in groups else [p])
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def _fields_under_headings(group: Any) -> Iterator[inspect.Parameter]:
    for name, field in inspect.signature(group).parameters.items():
        owner = next(base for base in group.__mro__ if name in inspect.get_annotations(base))
        kind, shared = get_args(field.annotation)
        option = copy.copy(shared)  # Another command may show it under another heading.
        option.rich_help_panel = option.rich_help_panel or owner.heading
        yield field.replace(annotation=Annotated[kind, option])
