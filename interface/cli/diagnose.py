"""`postodds diagnose`."""

from pathlib import Path
from typing import Annotated

import typer

from postodds.cli.checking import BurnIn, Chain, split_entries
from postodds.cli.output import INCONCLUSIVE, Output
from postodds.results import diagnosis
from postodds.validation.draws.formats.read import read_draws


def diagnose(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES", help="One run's files, or their folder.")
    ],
    *,
    variables: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Only these.  [default: all]")
    ] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Leave these out.")] = None,
    burn_in: BurnIn = 0,
    thin: Annotated[int, typer.Option(help="Then keep one draw in this many.")] = 1,
    chain_column: Chain = None,
    output: Output,
) -> None:
    """Whether any sampler's chains converged, and what to do if not.

    It reads netCDF, Stan's CSV, CODA from JAGS and BUGS, and tables with a column of chains.

    Example: postodds diagnose output_*.csv --skip log_lik --plot chains.png
    """
    output.prepare(files)
    result = diagnosis.diagnose(
        read_draws(files, chain_column=chain_column),
        variables=split_entries(variables),
        skip=split_entries(skip),
        burn_in=burn_in,
        thin=thin,
    )
    output.finish(result, status=0 if result.converged else INCONCLUSIVE)
