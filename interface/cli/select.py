"""`postodds select`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.checking import Checking
from postodds.cli.groups import Heading
from postodds.cli.linear import LinearModel, MaxSeconds, Method, Predictions, pair
from postodds.cli.model import DataFile, split_names
from postodds.cli.output import Output
from postodds.cli.reading import Reading
from postodds.cli.sensitivity import number_list
from postodds.problem.errors import InputError
from postodds.problem.unused import warn_unused
from postodds.questions.selection import Selection


@dataclass(frozen=True)
class Priors:
    heading = Heading.MODEL_PRIOR

    prior: Annotated[
        Literal["g", "hyper-g", "zellner-siow", "hoff"],
        typer.Option(
            help="The prior on each model's coefficients. g is Zellner's g-prior; hyper-g and "
            "zellner-siow learn g from the data; hoff puts the intercept under the g-prior "
            "too, as fit's zellner prior does.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = "g"
    g: Annotated[
        float | None,
        typer.Option(
            "--g",
            help="The value of g in the g and hoff priors. A larger g favours smaller models.  "
            "[default: the number of rows]",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = None
    model_prior: Annotated[
        Literal["uniform", "bernoulli", "beta-binomial"] | None,
        typer.Option(
            help="How prior probability is shared among the models.  [default: uniform, unless "
            "--pi or --pi-prior implies another]"
        ),
    ] = None
    pi: Annotated[
        str | None,
        typer.Option(
            help="The prior inclusion probability under the bernoulli model prior: one number "
            "for all terms, or one for each term that is not in --keep."
        ),
    ] = None
    pi_prior: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Under the beta-binomial model prior, give the inclusion probability a Beta(A, "
            "B) prior.  [default: 1,1]",
        ),
    ] = None
    max_size: Annotated[
        int | None,
        typer.Option(
            help="The largest number of terms that a model may have, not counting those in --keep."
        ),
    ] = None
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Terms that are in every model.", rich_help_panel=Heading.MODEL
        ),
    ] = None
    keep_prior: Annotated[
        Literal["g", "flat"],
        typer.Option(
            help="The prior on the coefficients of the terms in --keep. Choose flat if one has a "
            "strong effect, which under the g-prior would hide the other terms.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = "g"
    heredity: Annotated[
        bool,
        typer.Option(
            help="Whether an interaction may be in a model only together with its main effects."
        ),
    ] = True

    def arguments(self, table: pd.DataFrame) -> dict[str, Any]:
        lists = {"pi": number_list("--pi", self.pi), "keep": split_names(self.keep, table) or ()}
        return asdict(self) | lists | {"pi_prior": pair("--pi-prior", self.pi_prior)}


def select(
    data: DataFile,
    model: LinearModel,
    priors: Priors,
    *,
    method: Method = "auto",
    predict_from: Annotated[
        str,
        typer.Option(
            help="The model that --predict uses: average (over all models), best (the most "
            "probable), median (the terms with inclusion probability above 1/2), or your "
            "own terms, such as 'a + b'.",
            rich_help_panel=Heading.OUTPUT,
        ),
    ] = "average",
    checking: Checking,
    max_seconds: MaxSeconds = None,
    output: Output,
    reading: Reading,
) -> None:
    """Find how probable it is that each predictor is in the model.

    It weighs every subset of the predictors in a linear regression. It gives each predictor's
    posterior inclusion probability, the most probable models, and the coefficients averaged over
    all models. Without -x or --formula, every column other than the response is a candidate.

    \b
    Example:
      postodds select data.csv -y glu -x bp,bmi,ped,age --check gibbs
    """
    inputs = [data, *(checking.draws or ()), *filter(None, [model.predict])]
    output.prepare(inputs, checking.targets.values(), model.extras, ["models"])
    if predict_from != "average" and model.predict is None:
        raise InputError("--predict-from needs --predict, with the table of new rows.")
    if model.predict is None:
        warn_unused(["predict_from"], "without --predict")
    if data.lower().endswith((".bed", ".pgen")):
        raise InputError("For genotypes, use: postodds fit --prior spike-slab.")
    table = reading.read(data)
    new = None if model.predict is None else reading.read(model.predict)
    question = Selection(**model.arguments(table), **priors.arguments(table))
    exact = question.exact(level=model.level) if question._is_exact(method) else None
    draws, checks = checking.run(question, exact is None, max_seconds=max_seconds)
    result = exact or question.summary(checking.preferred(draws), level=model.level)
    extras = {name: Predictions(result.predict(new, model=predict_from)) for name in model.extras}
    output.finish(result, checks, extras, draws)
