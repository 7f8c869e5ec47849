"""`postodds fit`."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

import typer

from postodds._cli._checking import Checking
from postodds._cli._linear import LinearModel, Predictions, pair
from postodds._cli._model import DataFile
from postodds._cli._output import Output
from postodds._cli._reading import Reading
from postodds._cli._sensitivity import number_list
from postodds._regression import PRIORS, Regression
from postodds.problem._errors import InputError


@dataclass(frozen=True)
class Priors:
    prior: Annotated[
        Literal["jeffreys", "semi-conjugate", "unit-information", "zellner"], typer.Option()
    ] = "jeffreys"
    g: Annotated[float | None, typer.Option("--g", help="Zellner's g.  [default: n]")] = None
    prior_mean: Annotated[
        str | None,
        typer.Option(help="Semi-conjugate: one, or one a coefficient, the intercept first."),
    ] = None
    prior_sd: Annotated[str | None, typer.Option(help="Semi-conjugate: likewise.")] = None
    residual_prior: Annotated[
        str | None, typer.Option(metavar="V,S", help="sigma^2 is V S / chi-squared(V).")
    ] = None

    def build(self) -> Any:
        settings = {
            "--g": ("g", self.g),
            "--prior-mean": ("mean", number_list("--prior-mean", self.prior_mean)),
            "--prior-sd": ("sd", number_list("--prior-sd", self.prior_sd)),
            "--residual-prior": ("residual_prior", pair("--residual-prior", self.residual_prior)),
        }
        kind, given = PRIORS[self.prior], {k: v for k, v in settings.items() if v[1] is not None}
        for option, (name, _) in given.items():
            if name not in {field.name for field in fields(kind)}:
                raise InputError(f"The {self.prior} prior has no use for {option}. See --prior.")
        return kind(**dict(given.values()))


def fit(
    data: DataFile,
    model: LinearModel,
    priors: Priors,
    *,
    standardize: Annotated[
        bool, typer.Option("--standardize", help="Give the predictors mean 0 and sd 1 first.")
    ] = False,
    checking: Checking,
    output: Output,
    reading: Reading,
) -> None:
    """A linear regression's posterior, with least squares beside it.

    Without -x, every other column is a predictor.

    Example: postodds fit pima.csv -y glu -x bmi,age --prior zellner --check gibbs
    """
    inputs = [data, *(checking.draws or ()), *filter(None, [model.predict])]
    output.prepare(inputs, checking.targets.values(), model.extras)
    table = reading.read(data)
    new = None if model.predict is None else reading.read(model.predict)
    question = Regression(**model.arguments(table), prior=priors.build(), standardize=standardize)
    result = question.exact(level=model.level)
    extras = {name: Predictions(result.predict(new)) for name in model.extras}
    _, checks = checking.run(question)
    output.finish(result, checks, extras, {"": result.plot})
