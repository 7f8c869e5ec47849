"""`postodds fit`."""

from dataclasses import asdict, dataclass, fields
from typing import Annotated, Any, Literal

import typer

from postodds.cli.checking import Checking
from postodds.cli.groups import Heading
from postodds.cli.linear import LinearModel, MaxSeconds, Method, Predictions, pair
from postodds.cli.model import split_names
from postodds.cli.output import Output
from postodds.cli.reading import Reading
from postodds.cli.sensitivity import number_list
from postodds.problem.design.genomic.id_columns import ID_NAMES
from postodds.problem.errors import InputError
from postodds.problem.io.genotypes.read import files_of_set, genotype_file, read_genotypes
from postodds.problem.unused import mark_used, warn_unused
from postodds.questions.regression import PRIORS, Regression


@dataclass(frozen=True)
class Priors:
    heading = Heading.PRIOR

    prior: Annotated[
        Literal["jeffreys", "semi-conjugate", "unit-information", "zellner", "ridge", "spike-slab"],
        typer.Option(help="The prior on the coefficients. Genotypes need ridge or spike-slab."),
    ] = "jeffreys"
    g: Annotated[
        float | None,
        typer.Option(
            "--g",
            help="The g of the zellner prior. A larger g shrinks the coefficients less.  "
            "[default: the number of rows]",
        ),
    ] = None
    prior_mean: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The coefficients' means under the semi-conjugate prior: one number for all, or "
            "one for each, with the intercept first.  [default: 0]",
        ),
    ] = None
    prior_sd: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The coefficients' standard deviations under the semi-conjugate prior: one "
            "number for all, or one for each, with the intercept first.  [default: scaled "
            "to the data]",
        ),
    ] = None
    residual_prior: Annotated[
        str | None,
        typer.Option(
            metavar="V,S",
            help="Give the error variance sigma^2 the prior V S / chi-squared(V), which is a "
            "guess of S with the weight of V rows.",
        ),
    ] = None
    effect_prior: Annotated[
        str | None,
        typer.Option(
            metavar="V,S",
            help="Give the variance of the effects (the shrunken coefficients) the prior V S / "
            "chi-squared(V), with V degrees of freedom and scale S.",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    residual_variance: Annotated[
        float | None,
        typer.Option(
            help="Fix the error variance sigma^2 at this value, instead of learning it.",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    effect_variance: Annotated[
        float | None,
        typer.Option(
            help="Fix the variance of the effects at this value, instead of learning it.",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    r2: Annotated[
        float | None,
        typer.Option(
            help="The share of the response's variance that you expect the effects to explain. "
            "It sets the default scales of both variances' priors.  [default: 0.5]",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    pi_prior: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Under spike-slab, give a Beta(A, B) prior to pi, the probability that a "
            "predictor is in the model.  [default: 1,1]",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    pi: Annotated[
        float | None,
        typer.Option(
            help="Under spike-slab, fix each predictor's prior inclusion probability at this "
            "value, instead of learning it.",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None

    def build(self) -> Any:
        kind, settings = PRIORS[self.prior], {}
        for name, value in asdict(self).items():
            if name == "prior" or value is None:
                continue
            option, own = f"--{name.replace('_', '-')}", name.removeprefix("prior_")
            if own not in {field.name for field in fields(kind)}:
                raise InputError(f"The {self.prior} prior has no use for {option}. See --prior.")
            read = pair if name.endswith("_prior") else number_list
            settings[own] = read(option, value) if isinstance(value, str) else value
        return kind(**settings)


@dataclass(frozen=True)
class Shrinkage:
    heading = Heading.INCLUSION

    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Covariates that have flat priors, so that they are always in the model and are "
            "not shrunk.",
            rich_help_panel=Heading.SHRINKAGE,
        ),
    ] = None
    pheno: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The table of phenotypes and covariates, when DATA is a genotype file.",
            rich_help_panel=Heading.GENOTYPES,
        ),
    ] = None
    id: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COL",
            help="The column of individual IDs in the --pheno table, or the columns of family "
            "and individual IDs.  [default: FID,IID]",
            rich_help_panel=Heading.GENOTYPES,
        ),
    ] = None
    window: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="For each window of N consecutive predictors, also give the probability that at "
            "least one is in the model.",
        ),
    ] = None
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Also give the probability that at least one of these predictors is in the "
            "model. Repeat the option for more groups.",
        ),
    ] = None
    fdr: Annotated[
        float,
        typer.Option(
            metavar="Q",
            help="The false discovery rate for the list of predictors that are declared to have "
            "an effect.",
        ),
    ] = 0.05
    update: Annotated[
        Literal["block", "single", "collapsed", "textbook"] | None,
        typer.Option(
            help="How the Gibbs sampler updates the effects: block or single for ridge, "
            "collapsed or textbook for spike-slab.",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = None
    keep_draws: Annotated[
        bool,
        typer.Option(
            "--keep-draws",
            help="Keep the draws of every effect. Otherwise a ridge or spike-slab run with over "
            "200 columns keeps running summaries of them.",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = False
    check_subset: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Check the sampler against the exact answer for a model with only N of the "
            "columns. Use it when the whole model has no exact answer.",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        if self.window is not None and self.group:
            raise InputError("Give --window or --group, not both.")
        groups = {text: split_names([text]) for text in self.group} if self.group else self.window
        return {
            "keep": split_names(self.keep) or (),
            "id": split_names(self.id),
            "groups": groups,
            "fdr": self.fdr,
        }


def fit(
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="The data file: a table, a PLINK genotype file (.bed, .pgen or .raw), or - for "
            "standard input.",
        ),
    ],
    model: LinearModel,
    priors: Priors,
    *,
    standardize: Annotated[
        bool,
        typer.Option(
            "--standardize",
            help="Scale each predictor to mean 0 and standard deviation 1 before fitting.",
            rich_help_panel=Heading.MODEL,
        ),
    ] = False,
    method: Method = "auto",
    checking: Checking,
    shrinkage: Shrinkage,
    max_seconds: MaxSeconds = None,
    output: Output,
    reading: Reading,
) -> None:
    """Fit a conjugate, ridge or spike-and-slab regression.

    It gives the posterior of the coefficients in a normal linear model. Without -x or --formula,
    every column other than the response is a predictor. With genotypes, the markers
    are the predictors, beside any covariates that you name.

    \b
    Examples:
      postodds fit data.csv -y glu -x bmi,age --prior zellner --check gibbs
      postodds fit mice.bed --pheno mice.csv -y wt --keep sex --prior spike-slab
    """
    named = [data, *filter(None, [model.predict, shrinkage.pheno])]
    sets = [file for name in named for file in files_of_set(name)]
    inputs: list[Any] = [*named, *sets, *(checking.draws or ())]
    output.prepare(inputs, checking.targets.values(), model.extras)
    arguments, new = _tables(data, model, shrinkage, reading)
    question = Regression(
        **arguments, **shrinkage.arguments(), prior=priors.build(), standardize=standardize
    )
    mark_used(["id"])  # The fit has used it or warned of it, so the predictions need not.
    if "genotypes" in new and not question._posed.problem.design.terms:
        new["new"] = None  # Without covariates, new individuals need no row in --pheno.
    exact = question.exact(level=model.level) if question._is_exact(method) else None
    subsets = []
    if shrinkage.check_subset is not None:
        options: dict[str, Any] = {"seed": checking.seed, "update": shrinkage.update}
        subsets = [
            question.check_subset(shrinkage.check_subset, tolerance=checking.tolerance, **options)
        ]
        mark_used([*options, "tolerance"])
    sampler = {"update": shrinkage.update, "keep_draws": shrinkage.keep_draws or None}
    draws, checks = checking.run(question, exact is None, max_seconds=max_seconds, **sampler)
    result = exact or question.summary(checking.preferred(draws), level=model.level)
    extras = {name: Predictions(result.predict(**new)) for name in model.extras}
    output.finish(result, checks + subsets, extras, draws)


def _tables(
    data: str, model: LinearModel, shrinkage: Shrinkage, reading: Reading
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that give the data to `Regression`, and the new rows to `predict`."""
    if genotype_file(data) is None:
        if shrinkage.pheno:
            raise InputError(
                "--pheno goes with genotypes, and DATA is not a .bed, .pgen or .raw file."
            )
        arguments = model.arguments(reading.read(data))
        return arguments, {"new": None if model.predict is None else reading.read(model.predict)}
    if shrinkage.pheno is None:
        reading.check()
        warn_unused(asdict(reading), "with genotypes and no --pheno table")
    genotypes, ids = read_genotypes(data), split_names(shrinkage.id)
    pheno = None if shrinkage.pheno is None else reading.read(shrinkage.pheno, text=ids or ID_NAMES)
    arguments = model.arguments(genotypes.individuals if pheno is None else pheno)
    new = {"id": ids, "new": pheno}
    others = {"genotypes": read_genotypes(model.predict)} if model.predict else {}
    return arguments | {"data": pheno, "genotypes": genotypes}, new | others
