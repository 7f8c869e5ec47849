"""The example data sets."""

from importlib.resources import files

import pandas as pd

from postodds.problem.arguments import one_of


def load_example(name: str) -> pd.DataFrame:
    """Load one of the data sets that come with the package.

    Parameters
    ----------
    name : {"french", "pima"}
        The data set.

        - "french" has the monthly returns of the Fama-French factors and of 30 portfolios, from
          January 1949 to March 2017, in percent. It comes from Kenneth R. French's Data Library.
          The portfolios' returns are total returns, so subtract the risk-free rate ``RF`` to get
          excess returns.
        - "pima" has 532 women of Pima heritage who were tested for diabetes. It was collected by
          the US National Institute of Diabetes and Digestive and Kidney Diseases, and joins
          ``Pima.tr`` and ``Pima.te`` of the R package MASS.

    Returns
    -------
    pandas.DataFrame
        The data, with a row for each month or each woman.

    Examples
    --------
    >>> import postodds as po
    >>> po.load_example("pima").columns.tolist()
    ['npreg', 'glu', 'bp', 'skin', 'bmi', 'ped', 'age', 'type']
    >>> po.load_example("french").shape
    (819, 36)
    """
    name = one_of("name", name, ("french", "pima"))
    resource = files("postodds.problem.data") / f"{name}.csv"
    with resource.open("rb") as file:
        return pd.read_csv(file)
