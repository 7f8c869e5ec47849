import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.plink import write_bed, write_raw
from support.shared import real_file
from support.verdicts import assert_agrees

IDS = [f"{k:03}" for k in range(81)]


def simulate(m, missing=0.03):
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, rng.uniform(0.2, 0.5, (m, 1)), (m, len(IDS)))
    sex = np.arange(len(IDS)) % 2
    trait = 5 + 1.5 * calls[0] - calls[3] + sex + rng.normal(size=len(IDS))
    calls[rng.random(calls.shape) < missing] = -1
    return calls, pd.DataFrame({"IID": IDS, "trait": trait, "sex": np.array(["f", "m"])[sex]})


def imputed(calls):
    table = pd.DataFrame(np.where(calls < 0, np.nan, calls).T).add_prefix("m")
    return table.fillna(table.mean())


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "m"), [("spike-slab", 6), ("ridge", 6), ("ridge", 120)])
@pytest.mark.parametrize("standardize", [False, True])
def test_genotypes_give_what_their_imputed_numbers_give(tmp_path, prior, m, standardize):
    calls, pheno = simulate(m)
    options = {"prior": prior, "keep": "sex", "standardize": standardize}
    expected = po.Regression(
        "trait", pheno.drop(columns="IID").join(imputed(calls)), **options
    ).exact()
    shuffled = pheno.assign(IID=pheno.IID.astype(int)).sample(frac=1, random_state=0)
    for path in (write_bed(tmp_path / "g", [calls], IDS), write_raw(tmp_path / "g", calls, IDS)):
        genotypes = po.read_genotypes(path)
        result = po.Regression("trait", shuffled, genotypes=genotypes, **options).exact()
        pd.testing.assert_frame_equal(result.table.iloc[:, :-3], expected.table, rtol=1e-6)
        assert result.n_imputed == (calls < 0).sum()
        for found in (result.predict(), result.predict(shuffled, genotypes=genotypes)):
            np.testing.assert_allclose(found, expected.predict(), rtol=1e-6)


@pytest.mark.parametrize(
    ("prior", "update"),
    [pytest.param("spike-slab", "collapsed", marks=pytest.mark.slow), ("ridge", "single")],
)
def test_the_packed_kernel_agrees_with_the_exact_answer(tmp_path, prior, update):
    calls, pheno = simulate(6, missing=0.1)
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], IDS))
    question = po.Regression(
        "trait ~ sex", pheno, genotypes=genotypes, prior=prior, standardize=update == "single"
    )
    assert_agrees(question, question.sample(seed=0, update=update))


@pytest.mark.slow
def test_an_effect_that_dwarfs_the_noise_loses_no_digits(tmp_path):
    calls, pheno = simulate(6, missing=0)
    pheno["trait"] += 1e7 * calls[0]
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], IDS))
    prior = po.SpikeSlab(residual_prior=(1, 1))
    question = po.Regression("trait ~ sex", pheno, genotypes=genotypes, prior=prior)
    assert question.fit("gibbs", seed=0).sigma2 == pytest.approx(question.exact().sigma2, rel=0.01)


@pytest.mark.slow
def test_rows_in_every_quarter_of_the_packed_bytes_agree_too(tmp_path):
    rng, ids = np.random.default_rng(0), [f"i{k}" for k in range(4100)]
    calls = rng.binomial(1, 0.4, (9, 4100)) + rng.binomial(1, 0.4, 4100)
    pheno = pd.DataFrame(
        {"IID": ids, "y": 0.09 * calls[[1, 6]].sum(axis=0) + rng.normal(size=4100)}
    )
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], ids))
    question = po.Regression(
        "y", pheno, genotypes=genotypes, prior=po.SpikeSlab(pi=0.04, effect_variance=0.005)
    )
    assert_agrees(question, question.sample(seed=0, thin=2))


def test_missing_phenotypes_strangers_and_constant_markers_are_counted(tmp_path):
    calls, pheno = simulate(5)
    calls[1], calls[2] = 2, -1
    pheno.loc[:1, "trait"], pheno.loc[2, "IID"] = [-9, np.nan], "other"
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], IDS))
    with pytest.warns(po.InputWarning) as caught:
        result = po.Regression("trait", pheno, genotypes=genotypes, prior="spike-slab").exact()
    assert "1 with genotypes alone, and 1 with phenotypes alone" in str(caught[0].message)
    assert (result.n, result.dropped_rows, result.set_aside) == (78, ("000", "001"), ("m1", "m2"))
    assert list(result.pip.index) == ["m0", "m3", "m4"]


def test_new_individuals_counted_by_the_other_allele(tmp_path):
    calls, pheno = simulate(6)
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], IDS))
    result = po.Regression("trait", pheno, genotypes=genotypes, prior="ridge").exact()
    flipped = write_bed(tmp_path / "f", [np.where(calls < 0, -1, 2 - calls)], IDS, "C A")
    found = result.predict(genotypes=po.read_genotypes(flipped))
    np.testing.assert_allclose(found, result.predict())
    assert list(found.index) == IDS
    for path, cause in [
        (write_bed(tmp_path / "o", [calls], IDS, "G T"), "other alleles"),
        (write_raw(tmp_path / "s", calls[:5], IDS), "lacks the markers 'm5'"),
    ]:
        with pytest.raises(po.InputError, match=cause):
            result.predict(genotypes=po.read_genotypes(path))


@pytest.mark.slow
def test_a_wide_run_keeps_summaries_and_is_never_called_agree(run):
    calls, pheno = simulate(240)
    calls[1] = calls[0]
    write_bed("g", [calls], IDS)
    pheno.to_csv("p.csv", index=False)
    line = "fit g.bed --pheno p.csv -y trait --keep sex --prior spike-slab --pi 0.01"
    line += " --seed 0 --window 7 --check gibbs"
    outcome = run(
        f"{line} --n-draws 1000 --thin 20 --check-subset 6 --save d.nc --plot f.svg --json"
    )
    record, (whole, subset) = outcome.json, outcome.json["checks"]
    assert (outcome.status, whole["verdict"], whole["converged"]) == (3, "inconclusive", True)
    assert (subset["verdict"], len(subset["subset"])) == ("agree", 6)
    assert subset["reason"].startswith("On a subset of 6 columns")

    pip = {term["term"]: term["pip"] for term in record["terms"]}
    assert pip["m0"] == pytest.approx(pip["m1"], abs=0.1)
    assert (record["groups"][0]["pip"] > 0.99, record["groups"][17]["n_columns"]) == (True, 1)
    assert Path("d.nc").stat().st_size < 4 * 1000 * 240
    assert "chromosome" in Path("f.svg").read_text()


@pytest.mark.slow
def test_arabidopsis_from_its_bed_and_from_its_raw():
    pheno, results = po.read_table(real_file("plink/arabidopsis/pheno.txt")), []
    for suffix in ("bed", "raw"):
        genotypes = po.read_genotypes(real_file(f"plink/arabidopsis/chr1.{suffix}"))
        question = po.Regression("FT10", pheno, genotypes=genotypes, prior=po.SpikeSlab(pi=0.1))
        results.append(question.fit(seed=0, n_draws=600, thin=30))
        results[-1].plot().savefig(io.BytesIO())
    bed, raw = (result.table.drop(columns=["chromosome", "position"]) for result in results)
    pd.testing.assert_frame_equal(bed, raw, check_exact=True)
    assert (results[0].n, results[0].method) == (194, "gibbs")


@pytest.mark.filterwarnings("ignore:The response .* is binary")
def test_a_file_with_heterozygotes_missing_calls_and_repeated_families():
    genotypes = po.read_genotypes(real_file("plink/bglr_sample/sample.bed"))
    assert (genotypes._calls(np.arange(120), np.arange(20)) == -127).sum() == 141
    result = po.Regression("SEX", genotypes=genotypes, prior="ridge").exact()
    assert (result.n, result.n_imputed) == (120, 141)
    with (
        pytest.warns(po.InputWarning, match="74 of 120 rows"),
        pytest.raises(po.InputError, match="'PHENOTYPE' is constant"),  # but for its -9s
    ):
        po.Regression("PHENOTYPE", genotypes=genotypes, prior="ridge")


def test_genotypes_too_large_for_memory_are_refused_before_they_are_read(tmp_path, monkeypatch):
    calls, pheno = simulate(6)
    genotypes = po.read_genotypes(write_bed(tmp_path / "g", [calls], IDS))
    monkeypatch.setattr("postodds.problem.runtime.memory._memory", lambda: 300)
    with pytest.raises(po.InputError, match="The genotypes would take"):
        po.Regression("trait", pheno, genotypes=genotypes, prior="ridge")


def edit(name, old, new):
    Path(name).write_bytes(Path(name).read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("data", "damage", "cause"),
    [
        ("g.bed", lambda: Path("g.fam").unlink(), "g.fam"),
        ("g.bed", lambda: edit("g.bed", b"\x01", b"\x00"), "marker-major"),
        ("g.bed", lambda: edit("g.bim", b"1 m0 0 1 A C\n", b""), "belong together"),
        ("g.bed", lambda: edit("g.fam", b"001", b"000"), "'000' more than once"),
        ("g.raw", lambda: edit("g.raw", b"-9 ", b"-9 0.7"), "dosages"),
        ("g.raw", lambda: edit("g.raw", b"-9 ", b""), "line 2 has 11 fields"),
        ("g.raw", lambda: edit("p.csv", b"IID", b"who"), "--id"),
        ("g.raw", lambda: edit("p.csv", b"\n001,", b"\n000,"), "repeated in the phenotypes"),
    ],
)
def test_damaged_files_are_named(run, data, damage, cause):
    calls, pheno = simulate(6)
    write_bed("g", [calls], IDS), write_raw("g", calls, IDS), pheno.to_csv("p.csv", index=False)
    damage()
    run(f"fit {data} --pheno p.csv -y trait --prior ridge").refused(cause)
