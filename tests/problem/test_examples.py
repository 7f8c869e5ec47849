import numpy as np
import pandas as pd

from support.shared import real_file


def test_pima_is_the_published_data(pima):
    published = pd.read_csv(real_file("hoff/azdiabetes.dat"), sep=r"\s+")
    assert (pima.to_numpy() == published.to_numpy()).all()


def test_french_is_in_percent_and_tracks_a_later_vintage(french):
    later = pd.read_csv(real_file("french/F-F_Research_Data_Factors.CSV"), skiprows=3, nrows=1182)
    later = later[later.iloc[:, 0].between(194901, 201703)]
    assert np.median(np.abs(french.MktRF - later["Mkt-RF"].to_numpy())) < 0.02
