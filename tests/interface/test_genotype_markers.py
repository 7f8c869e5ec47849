"""Markers and alleles are matched by what identifies them."""

import numpy as np
import pandas as pd
import pytest

import postodds as po
from support.plink import CASES, by_hand, predicted, ridge, simulated, write_raw, write_set

CALLS, IDS, TRAIT = simulated()
NAMED = ["1 a 10 A G", "1 b 20 C T", "2 c 10 A C", "X d 40 G T"]
NAMELESS = ["1 . 10 A G", "1 . 10 T G", "2 . 10 A C", "X . 40 G T"]


@pytest.fixture
def fit(tmp_path):
    return lambda markers, calls=CALLS, **options: ridge(
        "PHENOTYPE", write_set(tmp_path / "train", calls, IDS, markers, TRAIT), **options
    )


@pytest.fixture
def new(tmp_path):
    return lambda markers, calls=CALLS: write_set(tmp_path / "new", calls, IDS, markers)


def test_case_markers_named_with_a_dot():
    result = ridge("PHENOTYPE", CASES / "dot_ids/train.bed")
    same, new = (predicted(result, CASES / f"dot_ids/{name}.bed") for name in ("same", "new"))
    calls = po.read_genotypes(CASES / "dot_ids/same.bed")._calls(np.arange(4), np.arange(6))
    np.testing.assert_allclose([same, new], [by_hand(result, calls)] * 2)
    with pytest.raises(po.InputError, match=r"lacks the markers '\.#1 at 1:101'"):
        predicted(result, CASES / "zero_allele/new.bed")


def test_case_an_allele_that_plink_never_saw():
    result = ridge("PHENOTYPE", CASES / "zero_allele/train.bed")
    found = predicted(result, CASES / "zero_allele/new.bed")
    np.testing.assert_allclose(found, [10.07, 10.18, 10.31, 10.24], atol=0.005)


@pytest.mark.parametrize("suffix", ["bed", "raw"])
def test_case_a_marker_that_is_constant_among_the_new(suffix):
    folder = CASES / "monomorphic"
    result, truth = ridge("PHENOTYPE", folder / f"train.{suffix}"), np.loadtxt(folder / "truth.txt")
    np.testing.assert_allclose(predicted(result, folder / "new.bed"), truth, atol=0.3)
    with pytest.warns(po.InputWarning, match="one allele at 'rs3'"):
        np.testing.assert_allclose(predicted(result, folder / "new.raw"), truth, atol=0.3)


def test_case_dominance_columns():
    with pytest.warns(po.InputWarning, match="6 dominance columns .* 'rs1_HET'"):
        found = ridge("PHENOTYPE", CASES / "monomorphic/ad.raw")
    assert found.table.equals(ridge("PHENOTYPE", CASES / "monomorphic/train.raw").table)


@pytest.mark.parametrize(
    ("fitted", "offered"),
    [
        (NAMED, ["chr23 d 40 t g", "2 c 10 A C", "Chr01 b 20 c t", "1 a 10 G A"]),
        (NAMED, ["0 d 0 T G", "0 c 0 A C", "0 b 0 C T", "0 a 0 G A"]),
        (NAMED, ["X . 40 T G", "2 . 10 A C", "1 . 20 C T", "1 . 10 G A"]),
        (NAMELESS, ["23 . 40 T G", "chr2 . 10 A C", "1 . 10 T G", "1 . 10 G A"]),
        (NAMELESS, ["PAR1 d 40 T G", "2 c 10 A C", "1 a 10 T G", "1 a 10 G A"]),
        (
            ["1 a 10 A G", "1 a 10 T G", "2 c 10 A C", "2 c 40 A C"],
            ["2 c 40 C A", "2 c 10 A C", "1 a 10 T G", "1 a 10 G A"],
        ),
    ],
)
def test_another_order_spelling_and_counted_allele(fit, new, fitted, offered):
    result, calls = fit(fitted), np.array([2 - CALLS[3], CALLS[2], CALLS[1], 2 - CALLS[0]])
    np.testing.assert_allclose(predicted(result, new(offered, calls)), by_hand(result, CALLS))


@pytest.mark.parametrize(
    ("alleles", "call", "copies"),
    [("0 G", 0, 0), (". G", 0, 0), ("0 A", 0, 2), ("G 0", 2, 0), ("A .", 2, 2), ("0 0", -1, None)],
)
@pytest.mark.parametrize("from_raw", [False, True])
def test_everyone_new_has_one_allele(tmp_path, fit, new, alleles, call, copies, from_raw):
    raw = write_raw(tmp_path / "r", CALLS, IDS, ["a_A", "b_C", "c_A", "d_G"], TRAIT)
    result = ridge("PHENOTYPE", raw) if from_raw else fit(NAMED)
    calls, meant = CALLS.copy(), CALLS.astype(float)
    calls[0], meant[0] = call, CALLS[0].mean() if copies is None else copies
    found = predicted(result, new([f"1 a 10 {alleles}", *NAMED[1:]], calls))
    np.testing.assert_allclose(found, by_hand(result, meant))


def test_a_raw_that_names_no_allele_is_taken_to_have_the_commoner(tmp_path, fit):
    result = fit(NAMED, 2 - CALLS)
    calls = np.array([0 * CALLS[0], *CALLS[1:]])
    raw = write_raw(tmp_path / "r", calls, IDS, ["a_0", "b_T(/C)", "c_C", "d_T"])
    with pytest.warns(po.InputWarning, match="include-alt"):
        np.testing.assert_allclose(predicted(result, raw), by_hand(result, 2 - calls))


def test_a_raw_tells_a_site_s_markers_by_their_alleles(tmp_path, fit):
    result = fit(["1 a_1 10 A G", "1 a_1 10 <DEL_ME> G", *NAMED[2:]])
    raw = write_raw(tmp_path / "r", CALLS[::-1], IDS, ["d_G", "c_A", "a_1_<DEL_ME>", "a_1_A"])
    np.testing.assert_allclose(predicted(result, raw), by_hand(result, CALLS))


def test_nameless_markers_of_a_raw_are_known_only_in_that_file(tmp_path):
    train, other = (write_raw(tmp_path / name, CALLS, IDS, ["._A"] * 4, TRAIT) for name in "ab")
    result = ridge("PHENOTYPE", train)
    np.testing.assert_allclose(predicted(result, train), by_hand(result, CALLS))
    with pytest.raises(po.InputError, match=r"a \.raw has none"):
        predicted(result, other)


@pytest.mark.parametrize(
    ("fitted", "offered", "cause"),
    [
        (NAMED, ["1 a 10 T C", *NAMED[1:]], "other strand"),
        (NAMED, ["1 a 10 A C", *NAMED[1:]], "A/C for the model's A/G. Correct"),
        (NAMED, ["1 a 10 0 T", *NAMED[1:]], "other alleles at 'a'"),
        (NAMED, ["1 b 10 A G", "1 a 20 A G", *NAMED[2:]], "other markers where"),
        (NAMELESS, ["1 . 11 A G", *NAMELESS[1:]], "lacks the markers '.#1 at 1:10'"),
        (NAMELESS, ["1 . 10 C G", *NAMELESS[1:]], "other alleles"),
        (NAMELESS, [*NAMELESS[:2], "X . 10 A C", "23 . 40 G T"], "lacks .* at X:40"),
    ],
)
def test_markers_that_are_not_the_model_s(fit, new, fitted, offered, cause):
    with pytest.raises(po.InputError, match=cause):
        predicted(fit(fitted), new(offered))


@pytest.mark.parametrize(
    ("first", "doubt"), [("1 a 15 A G", "another chromosome or"), ("1 z 10 A G", "other names")]
)
def test_a_marker_that_has_moved_or_has_another_name(fit, new, first, doubt):
    result = fit(NAMED)
    with pytest.warns(po.InputWarning, match=doubt):
        found = predicted(result, new([first, *NAMED[1:]]))
    np.testing.assert_allclose(found, by_hand(result, CALLS))


def test_a_strand_that_the_alleles_hide_shows_in_the_frequencies(fit, new):
    result = fit(["1 a 10 A T", *NAMED[1:]])
    swapped, calls = ["1 a 10 T A", *NAMED[1:]], np.array([2 - CALLS[0], *CALLS[1:]])
    np.testing.assert_allclose(predicted(result, new(swapped, calls)), by_hand(result, CALLS))
    with pytest.warns(po.InputWarning, match="other strand at 1 marker"):
        predicted(result, new(swapped))


def test_a_bim_that_was_edited_after_the_fit_is_matched_afresh(tmp_path, fit):
    result, bim = fit(NAMED), tmp_path / "train.bim"
    bim.write_text(bim.read_text().replace("A G", "G A"))
    meant = np.array([2 - CALLS[0], *CALLS[1:]])
    np.testing.assert_allclose(predicted(result, tmp_path / "train"), by_hand(result, meant))


def test_a_negative_position_excludes_a_marker(fit):
    with pytest.warns(po.InputWarning, match="negative position .* 'b'"):
        found = fit([NAMED[0], "1 b -20 C T", *NAMED[2:]]).table
    assert found.equals(fit([NAMED[0], *NAMED[2:]], CALLS[[0, 2, 3]]).table)


def test_windows_and_groups_know_chromosomes_and_shared_names(tmp_path):
    markers = ["1 a 10 A G", "chr1 a 10 T G", "1 c 30 A C", "2 d 40 G T"]
    genotypes = po.read_genotypes(write_set(tmp_path / "g", CALLS, IDS, markers, TRAIT))
    for groups, sizes in [(4, [3, 1]), ({"site": ["a"], "one": ["a#2"]}, [2, 1])]:
        question = po.Regression(
            "PHENOTYPE", genotypes=genotypes, prior="spike-slab", groups=groups
        )
        assert question.exact().groups.n_columns.tolist() == sizes


@pytest.mark.parametrize("prior", ["ridge", "spike-slab"])
def test_results_give_each_marker_s_place_and_allele(run, prior):
    write_set("g", CALLS, IDS, [*NAMED[:2], "0 c 0 A C", NAMED[3]], TRAIT)
    line = f"fit g -y PHENOTYPE --prior {prior}"
    assert ["d", "X:40", "G"] in [row.split()[:3] for row in run(line).out.splitlines()]
    terms = run(f"{line} --json --out t.csv").json["terms"]
    found = [(term["chromosome"], term["position"], term["allele"]) for term in terms]
    assert found == [("1", 10, "A"), ("1", 20, "C"), (None, None, "A"), ("X", 40, "G")]
    saved = pd.read_csv("t.csv", dtype=str).iloc[-1, -3:]
    assert list(saved.items()) == [("chromosome", "X"), ("position", "40"), ("allele", "G")]


def test_a_prediction_from_mostly_missing_calls_warns(fit, new):
    result, calls = fit(NAMED), CALLS.copy()
    calls[:3, 0] = -1
    with pytest.warns(po.InputWarning, match="missing for 1 individual"):
        predicted(result, new(NAMED, calls))
