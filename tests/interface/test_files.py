import csv

import pandas as pd
import pytest

from postodds.output.files import write_csv, writing


def test_a_failed_write_leaves_the_old_file_and_no_scrap(tmp_path):
    target = tmp_path / "table.csv"
    target.write_text("old")

    def fail_halfway():
        with writing(target) as scratch:
            scratch.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])


def test_names_that_look_like_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "Mkt-RF", "é"]
    write_csv(pd.DataFrame({"=v": -1.5}, pd.Index(names, name="name")), tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "'+a", "'-b", "'@c", "Mkt-RF", "é"]
    assert (rows[0][1], rows[1][1]) == ("'=v", "-1.5")
