"""People are matched by their IDs, and phenotypes are read by PLINK's codes."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import postodds as po
from support.plink import CASES, by_hand, predicted, ridge, simulated, write_set

CALLS, IDS, TRAIT = simulated()
MARKERS = [f"1 m{j} {j + 1} A G" for j in range(4)]
PHENO = pd.DataFrame({"IID": IDS, "y": TRAIT})
NUMBERS = [str(k) for k in range(1, 61)]


@pytest.fixture
def bed(tmp_path):
    return lambda ids=IDS, trait=None: write_set(tmp_path / "g", CALLS, ids, MARKERS, trait)


@pytest.fixture(scope="module")
def expected():
    """From plain arrays, with no matching at all."""
    return po.Regression(TRAIT, CALLS.T, prior="ridge").exact().mean.to_numpy()


def shuffled(table):
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize("name", ["padded", "plate"])
def test_case_ids_are_text(run, name):
    stem = CASES / "ids" / name
    assert run("fit -y y --prior ridge --json --pheno", f"{stem}.txt", stem).json["n"] == 200


def test_case_a_shuffled_index_is_no_covariate():
    pheno = shuffled(pd.read_csv(CASES / "index_leak/ph.csv").sort_values("y", ignore_index=True))
    result = ridge("y ~ .", CASES / "index_leak/g.bed", pheno)
    assert list(result.mean.index[:3]) == ["Intercept", "age", "m0"]
    assert result.mean["m1"] == pytest.approx(1.94, abs=0.005)


@pytest.mark.filterwarnings("ignore::postodds.InputWarning")  # over a fifth of the rows go
def test_case_zero_is_missing_beside_cases_and_controls():
    zero, nine = (ridge("PHENOTYPE", CASES / f"case_control/{name}.bed") for name in ("cc", "cc9"))
    assert (zero.n, zero.table.equals(nine.table)) == (143, True)


def test_case_zero_in_a_phenotype_file_is_a_value_with_a_warning():
    path = CASES / "case_control/cc.bed"
    pheno = po.read_genotypes(path).individuals.rename(columns={"PHENOTYPE": "ill"})
    with pytest.warns(po.InputWarning, match="0 was fitted as a value in 57 rows"):
        assert ridge("ill", path, pheno).n == 200


@pytest.mark.filterwarnings("ignore:The response .* is binary")
def test_other_zeros_and_nines(bed):
    assert ridge("PHENOTYPE", bed(trait=[0, "NA", -9, *TRAIT[3:]])).dropped_rows == ("p1", "p2")
    with pytest.warns(po.InputWarning, match="only 0 and 1"):
        assert ridge("PHENOTYPE", bed(trait=[0, 1] * 30)).n == 60
    with pytest.warns(po.InputWarning, match="'sex' holds only 0, 1 and 2"):
        ridge("y ~ sex", bed(), PHENO.assign(sex=[0, 1, 2] * 20))
    with pytest.warns(po.InputWarning, match="goes down to -12"):
        assert ridge("y", bed(), PHENO.assign(y=[-12, -9, *TRAIT[2:]])).n == 59


@pytest.mark.parametrize(
    ("arranged", "id"),
    [
        (lambda t: t.set_index("IID"), None),
        (lambda t: t.set_index("IID", drop=False), None),
        (lambda t: t.set_index("IID").rename_axis(None), None),
        (lambda t: t.set_index("IID").rename_axis("mouse"), None),
        (lambda t: t.set_index("IID").rename_axis("mouse"), "mouse"),
        (lambda t: t.assign(FID="f").set_index(["FID", "IID"]), None),
        (lambda t: t.assign(FID="f").set_index(["FID", "IID"]).rename_axis([None, None]), None),
        (lambda t: t.rename_axis("id"), None),
        (lambda t: t.set_axis(t.y.rank()).rename_axis("rank"), None),
        (lambda t: t.set_axis([7] * 60), None),
        (lambda t: t.assign(FID=0, PAT=range(60), MAT=t.y, id=t.y.rank()), None),
        (lambda t: t.assign(FID=t.y.rank()), "IID"),
        (lambda t: t.assign(IID=(t.IID + " ").astype("category")), None),
        (lambda t: t.rename(columns={"IID": "#IID"}), None),
        (lambda t: pl.DataFrame(t.to_dict("list")), None),
    ],
)
def test_however_the_ids_are_held_they_match_and_are_no_covariate(bed, expected, arranged, id):
    result = ridge("y ~ .", bed(), arranged(shuffled(PHENO)), id=id)
    np.testing.assert_allclose(result.mean, expected, rtol=1e-6)


def test_families_of_0_match_any_and_a_named_family_is_a_covariate(bed):
    pheno = PHENO.assign(FID=["a", "b"] * 30)
    assert len(ridge("y ~ FID", bed([f"0 {name}" for name in IDS]), pheno).mean) == 6
    with pytest.raises(po.InputError, match="--id IID"):
        ridge("y", bed(), pheno)


def test_row_numbers_are_not_taken_for_ids(bed, expected):
    pheno = PHENO[["y"]]
    for table in (pheno, shuffled(pheno), pheno[1:], pheno[10:50:3]):
        with pytest.raises(po.InputError, match="rename_axis"):
            ridge("y", bed(NUMBERS), table)
    for index in (pd.RangeIndex(1, 61, name="IID"), np.arange(1, 61)):
        result = ridge("y", bed(NUMBERS), pheno.set_axis(index))
        np.testing.assert_allclose(result.mean, expected, rtol=1e-6)


@pytest.mark.parametrize("form", ["{:03}", "{}E1", "{}.50", "90071992547409{:03}"])
def test_ids_that_pandas_made_numbers_match_while_they_stay_distinct(bed, expected, form):
    ids = [form.format(k) for k in range(60)]
    pheno = pd.read_csv(io.StringIO(shuffled(PHENO.assign(IID=ids)).to_csv(index=False)))
    np.testing.assert_allclose(ridge("y", bed(ids), pheno).mean, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("ids", "given", "cause"),
    [
        (["01", *NUMBERS[:-1]], range(1, 61), "could be any of '01' and '1'.* dtype=str"),
        (["1E1", *NUMBERS[1:]], range(1, 61), "could be any of '1E1' and '10'"),
        (NUMBERS, 2.0**53 + 2 * np.arange(60), "too long"),
        (NUMBERS, np.float32(2**24 + 2 * np.arange(60)), "too long"),
        ([f"0{name}" for name in NUMBERS], NUMBERS, "'01' is not '1'"),
    ],
)
def test_ids_that_numbers_have_spoilt(bed, ids, given, cause):
    with pytest.raises(po.InputError, match=cause):
        ridge("y", bed(ids), PHENO.assign(IID=given))


def test_the_command_keeps_its_id_column_as_text(run, expected):
    ids = ["01", *NUMBERS[:-1]]
    write_set("g", CALLS, ids, MARKERS)
    write_set("new", CALLS[:, :2], ["u", "v"], MARKERS)
    shuffled(pd.DataFrame({"tag": ids, "y": TRAIT})).to_csv("p.csv", index=False)
    record = run(
        "fit g --pheno p.csv --id tag --formula y~. --prior ridge --predict new --json"
    ).json
    found = {row["row"]: row["mean"] for row in record["predictions"]}
    assert found == pytest.approx(
        dict(zip("uv", expected[0] + expected[1:] @ CALLS[:, :2], strict=True))
    )


def test_predictions_name_the_family_where_iids_repeat(bed, expected):
    ids = [f"{family} {k}" for family in "ab" for k in range(30)]
    pheno = PHENO.assign(FID=np.repeat(["a", "b"], 30), IID=[*range(30)] * 2)
    result = ridge("y", bed(ids), shuffled(pheno))
    np.testing.assert_allclose(result.mean, expected, rtol=1e-6)
    np.testing.assert_allclose(predicted(result, bed(ids))[ids], by_hand(result, CALLS))
    with pytest.raises(po.InputError, match="is repeated in"):
        ridge("y", bed(ids), pheno[:30], id="IID")


def test_new_covariates_and_weights_stay_with_their_people(bed):
    pheno = PHENO.assign(age=np.arange(60.0) % 7, w=np.arange(1.0, 61))
    result, new = ridge("y ~ age", bed(), pheno), shuffled(pheno)
    found = result.predict(new, weights=new.w.to_numpy(), genotypes=po.read_genotypes(bed()))
    pd.testing.assert_frame_equal(found, result.predict(weights=pheno.w.to_numpy()))
    np.testing.assert_allclose(found["mean"][IDS], by_hand(result, np.vstack([pheno.age, CALLS])))
