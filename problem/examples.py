"""The example data sets."""

from importlib.resources import files

import pandas as pd

from postodds.problem.arguments import one_of


def load_example(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    `"french"`: monthly Fama-French factors and 30 portfolios, 1949-01 to 2017-03, in percent,
    from Kenneth R. French's Data Library. Portfolio returns are total: subtract `RF`.

    `"pima"`: 532 women of Pima heritage tested for diabetes, collected by the US National
    Institute of Diabetes and Digestive and Kidney Diseases (`Pima.tr` and `Pima.te` of MASS).
    """
    resource = files("postodds.problem.data") / f"{one_of('name', name, ('french', 'pima'))}.csv"
    with resource.open("rb") as file:
        return pd.read_csv(file)
