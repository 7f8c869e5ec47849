"""PLINK 2 sets, and what holds for every format: pickling and the memory limit."""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pgenlib
import pytest

import postodds as po
from support.plink import by_hand, predicted, ridge, simulated, write_raw, write_set

CALLS, IDS, TRAIT = simulated()
CALLS[1, 5] = -1
VARIANTS = [f"1\t{j + 1}\tm{j}\tG\tA" for j in range(4)]


def write_pgen(stem, append, variants=VARIANTS, **options):
    path = Path(f"{stem}.pgen")
    with pgenlib.PgenWriter(os.fsencode(path), len(IDS), len(variants), False, **options) as pgen:
        append(pgen)
    lines = ["##fileformat=VCFv4.2", "#CHROM\tPOS\tID\tREF\tALT", *variants, ""]
    path.with_suffix(".pvar").write_text("\n".join(lines))
    people = (f"{name}\tNA\t{value}" for name, value in zip(IDS, TRAIT, strict=True))
    path.with_suffix(".psam").write_text("\n".join(["#IID\tSEX\tPHENO1", *people]))
    return path


@pytest.fixture
def sets(tmp_path):
    """The same data in each format. plink2's .raw counts REF."""
    calls = np.where(CALLS < 0, -9, CALLS).astype(np.int8)
    markers, columns = zip(*((f"1 m{j} {j + 1} A G", f"m{j}_G") for j in range(4)), strict=True)
    return {
        "bed": write_set(tmp_path / "b", CALLS, IDS, markers, TRAIT),
        "pgen": write_pgen(tmp_path / "p", lambda pgen: pgen.append_biallelic_batch(calls)),
        "raw": write_raw(tmp_path / "r", np.where(CALLS < 0, -1, 2 - CALLS), IDS, columns, TRAIT),
    }


@pytest.mark.parametrize("fitted", ["bed", "pgen", "raw"])
def test_every_format_predicts_the_same(sets, fitted):
    expected, result = ridge("PHENOTYPE", sets["bed"]).predict(), ridge("PHENOTYPE", sets[fitted])
    for path in sets.values():
        pd.testing.assert_series_equal(predicted(result, path), expected["mean"], rtol=1e-6)


def test_a_pgen_with_its_own_files_or_a_bim_and_a_fam(sets):
    expected, pgen = ridge("PHENOTYPE", sets["bed"]).table, sets["pgen"]
    pd.testing.assert_frame_equal(ridge("PHENO1", pgen.with_suffix("")).table, expected)
    for own, other in [(".pvar", ".bim"), (".psam", ".fam")]:
        pgen.with_suffix(own).unlink()
        sets["bed"].with_suffix(other).rename(pgen.with_suffix(other))
        pd.testing.assert_frame_equal(ridge("PHENOTYPE", pgen).table, expected)


def test_a_psam_s_columns_and_codes(sets):
    ill = [0, 2, 1, *[1, 2, 2] * 19]
    sex, site = ["M", "f", "0", *["1", "2", "2", "1"] * 15], ["u", "v", "u", "NONE", *"uv" * 28]
    lines = [f"f {name} 0 {sex[k]} {ill[k]} {site[k]}" for k, name in enumerate(IDS)]
    head = ["## a note", "#FID IID PAT Sex ill site"]
    sets["pgen"].with_suffix(".psam").write_text("\n".join([*head, *lines]))
    for response in ("ill", "PHENOTYPE"):
        with pytest.warns(po.InputWarning, match="is binary"):
            result = ridge(f"{response} ~ .", sets["pgen"])
        assert (result.dropped_rows, len(result.mean)) == (("p0", "p2", "p3"), 3 + 4)


@pytest.mark.parametrize("phased", [False, True])
def test_each_alt_allele_is_a_marker(tmp_path, phased):
    alleles = np.random.default_rng(0).integers([[2], [3], [2]], size=(3, 120), dtype=np.int32)

    def append(pgen):
        for row, count in zip(alleles, (2, 3, 2), strict=True):
            pgen.append_alleles(row, all_phased=phased, allele_ct=count)

    variants = [VARIANTS[0], VARIANTS[1] + ",T", VARIANTS[2]]
    options = {"allele_ct_limit": 3, "hardcall_phase_present": phased}
    result = ridge("PHENO1", write_pgen(tmp_path / "g", append, variants, **options))
    counted = [(0, 1), (1, 1), (1, 2), (2, 1)]
    calls = np.array([(alleles[j] == k).reshape(-1, 2).sum(axis=1) for j, k in counted])
    expected = po.Regression(TRAIT, calls.T, prior="ridge").exact()
    np.testing.assert_allclose(result.mean, expected.mean, rtol=1e-6)
    assert result.table.allele[1:].to_dict() == {"m0": "A", "m1#2": "A", "m1#3": "T", "m2": "A"}
    split = ["1 m1 2 T G", "1 m1 2 A G", "1 m0 1 A G", "1 m2 3 A G"]
    bed = write_set(tmp_path / "s", calls[[2, 1, 0, 3]], IDS, split)
    np.testing.assert_allclose(predicted(result, bed), by_hand(result, calls))


def test_a_bed_may_stand_in_for_a_pgen(sets):
    sets["pgen"].write_bytes(sets["bed"].read_bytes())
    assert ridge("PHENO1", sets["pgen"]).table.equals(ridge("PHENOTYPE", sets["bed"]).table)


def with_samples(path, ids, sids):
    lines = (f"{iid} {sid} {value}" for iid, sid, value in zip(ids, sids, TRAIT, strict=True))
    path.with_suffix(".psam").write_text("\n".join(["#IID SID PHENO1", *lines]))
    return path


def test_a_sid_is_neither_a_phenotype_nor_a_covariate(sets):
    path = with_samples(sets["pgen"], IDS, ["blood", "0"] * 30)
    assert ridge("PHENO1 ~ . - SEX", path).mean.index.tolist() == [
        "Intercept",
        "m0",
        "m1",
        "m2",
        "m3",
    ]


def test_a_sid_tells_apart_the_samples_of_one_individual(sets):
    ids, sids = ["p0", *IDS[:-1]], ["02", *["01"] * 59]
    path = with_samples(sets["pgen"], ids, sids)
    expected = ridge("PHENOTYPE", sets["bed"]).mean
    table = pd.DataFrame({"IID": ids, "SID": sids, "trait": TRAIT})[::-1]
    for response, data in [
        ("PHENO1", None),
        ("trait", table),
        ("trait", table.astype({"SID": int})),
    ]:
        with pytest.warns(po.InputWarning, match=r"several samples \(SID\) of 'p0'"):
            result = ridge(response, path, data)
        np.testing.assert_allclose(result.mean, expected)
    assert predicted(result, path).index[:3].tolist() == ["p0 02", "p0 01", "p1 01"]


def test_without_a_sid_an_individual_s_phenotype_serves_all_its_samples(sets):
    path = with_samples(sets["pgen"], ["p1", *IDS[1:]], range(60))
    table = pd.DataFrame({"IID": IDS, "trait": TRAIT})
    expected = ridge("trait", sets["bed"], table.assign(trait=[TRAIT[1], *TRAIT[1:]])).mean
    with pytest.warns(po.InputWarning, match="several samples"):
        np.testing.assert_allclose(ridge("trait", path, table[1:]).mean, expected)
    with pytest.raises(po.InputError, match="'p1' more than once"):
        po.read_genotypes(with_samples(path, ["p1", *IDS[1:]], [0] * 60))


def test_dosages_give_way_to_hard_calls_with_a_warning(tmp_path, sets):
    dosages = np.where(CALLS < 0, 0.5, CALLS).astype(np.float32)
    dosages[0] = 0.02 + 0.98 * dosages[0]
    path = write_pgen(
        tmp_path / "d", lambda pgen: pgen.append_dosages_batch(dosages), dosage_present=True
    )
    with pytest.warns(po.InputWarning, match="dosages at 2 markers"):
        assert ridge("PHENO1", path).table.equals(ridge("PHENOTYPE", sets["bed"]).table)


@pytest.mark.parametrize(
    ("suffix", "damage", "cause"),
    [
        (".pvar", None, "p.pvar or p.pvar.zst or p.bim"),
        (".pvar", lambda text: text[: text.rindex(b"1\t4")], "4 variants, but p.pvar has 3"),
        (".psam", lambda text: text[: text.rindex(b"\n")], "belong together"),
        (".psam", lambda text: text.replace(b"\tNA", b"", 1), "line 2 of p.psam has 2 fields"),
        (".psam", lambda text: text.replace(b"SEX", b"PHENO1"), "no column twice"),
        (".psam", lambda text: b"", "Can't read"),
        (".pgen", lambda text: text[:-9], "must be whole"),
        (".pgen", lambda text: b"text", "must be whole"),
    ],
)
def test_damaged_sets_are_named(run, sets, suffix, damage, cause):
    path = sets["pgen"].with_suffix(suffix)
    path.unlink() if damage is None else path.write_bytes(damage(path.read_bytes()))
    run("fit p -y PHENO1 --prior ridge").refused(cause)


def test_no_output_overwrites_a_set(run, sets):
    for name in ("p.psam", "b.bim"):
        run(f"fit p -y PHENO1 --prior ridge --predict b --out {name}").refused("already read")


@pytest.mark.parametrize(
    ("kind", "module", "extra"), [("bed", "bed_reader", "plink"), ("pgen", "pgenlib", "plink2")]
)
def test_a_missing_extra_is_named(sets, monkeypatch, kind, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(po.InputError, match=rf"\[{extra}\]"):
        po.read_genotypes(sets[kind])


@pytest.mark.parametrize("kind", ["bed", "pgen", "raw"])
@pytest.mark.parametrize("prior", ["ridge", "spike-slab"])
def test_genotypes_questions_and_results_pickle(sets, kind, prior):
    def copied(thing):
        return pickle.loads(pickle.dumps(thing))

    genotypes = po.read_genotypes(sets[kind])
    expected = po.Regression("PHENOTYPE", genotypes=genotypes, prior=prior).exact().predict()
    question = copied(po.Regression("PHENOTYPE", genotypes=copied(genotypes), prior=prior))
    for result in (question.exact(), copied(question).exact()):
        pd.testing.assert_frame_equal(copied(result).predict(genotypes=genotypes), expected)


@pytest.mark.parametrize("kind", ["bed", "pgen", "raw"])
def test_a_set_too_large_to_list_is_refused_on_opening(sets, monkeypatch, kind):
    monkeypatch.setattr("postodds.problem.runtime.memory._memory", lambda: 2000)
    with pytest.raises(po.InputError, match="would take"):
        po.read_genotypes(sets[kind])


def test_missing_calls_count_towards_the_memory(tmp_path, monkeypatch):
    calls = np.where(np.arange(60) < 30, CALLS, -1)
    genotypes = po.read_genotypes(write_raw(tmp_path / "g", calls, IDS, trait=TRAIT))
    monkeypatch.setattr("postodds.problem.runtime.memory._memory", lambda: 4 * calls.size)
    with pytest.raises(po.InputError, match="their gaps would take"):
        po.Regression("PHENOTYPE", genotypes=genotypes, prior="ridge")
