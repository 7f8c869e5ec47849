"""The command `postodds diagnose`, which runs `diagnose` on files of draws."""

from pathlib import Path
from typing import Annotated

import typer

from postodds.cli.checking import BURN_IN_HELP, CHAIN_COLUMN_HELP
from postodds.cli.groups import Heading
from postodds.cli.lists import split_entries
from postodds.cli.output import INCONCLUSIVE, OutputOptions
from postodds.results import diagnosis
from postodds.validation.draws.formats.read import read_draws


def diagnose(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILES",
            help="The files of draws from one run of a sampler, or the folder that holds them.",
        ),
    ],
    *,
    variables: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Diagnose only these variables.  [default: all]",
            rich_help_panel=Heading.DRAWS,
        ),
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Leave these variables out.", rich_help_panel=Heading.DRAWS
        ),
    ] = None,
    burn_in: Annotated[int, typer.Option(help=BURN_IN_HELP, rich_help_panel=Heading.DRAWS)] = 0,
    thin: Annotated[
        int,
        typer.Option(
            help="After the burn-in, keep one draw in this many.", rich_help_panel=Heading.DRAWS
        ),
    ] = 1,
    chain_column: Annotated[
        str | None,
        typer.Option(metavar="COL", help=CHAIN_COLUMN_HELP, rich_help_panel=Heading.DRAWS),
    ] = None,
    output: OutputOptions,
) -> None:
    """Say whether MCMC chains have converged, and what to do if not.

    The draws can come from any sampler. It reads netCDF, Stan's CSV, CODA files from JAGS and BUGS,
    and tables of draws.

    \b
    Example:
      postodds diagnose output_*.csv --skip log_lik --plot chains.png
    """
    output.prepare(inputs=files)
    result = diagnosis.diagnose(
        read_draws(files, chain_column=chain_column),
        variables=split_entries(variables),
        skip=split_entries(skip),
        burn_in=burn_in,
        thin=thin,
    )
    output.finish(result, status=0 if result.converged else INCONCLUSIVE)
