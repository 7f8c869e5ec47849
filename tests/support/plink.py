"""Writing small PLINK files, without the library that reads them, and fitting them."""

from pathlib import Path

import numpy as np

import postodds as po

CASES = Path(__file__).parents[1] / "cases"

# Two bits a call, for 0, 1 and 2 copies of the first allele, and for missing.
_CODES = np.array([3, 2, 0, 1], np.uint8)


def packed(calls):
    """`calls` has a row for each marker, with -1 where missing."""
    codes = np.pad(_CODES[calls], [(0, 0), (0, -calls.shape[1] % 4)]).reshape(len(calls), -1, 4)
    return (codes[..., 0] | codes[..., 1] << 2 | codes[..., 2] << 4 | codes[..., 3] << 6).tobytes()


def write_bed(stem, blocks, ids, alleles="A C"):
    """`blocks` yields calls for a few markers at a time. There are two chromosomes."""
    path, count = Path(f"{stem}.bed"), 0
    with path.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for block in blocks:
            file.write(packed(block))
            count += len(block)
    markers = (f"{1 + 2 * j // count} m{j} 0 {1000 * j + 1} {alleles}\n" for j in range(count))
    path.with_suffix(".bim").write_text("".join(markers))
    path.with_suffix(".fam").write_text("".join(f"f {name} 0 0 0 -9\n" for name in ids))
    return path


def write_raw(stem, calls, ids, columns=None, trait=None):
    columns = columns or [f"m{j}_A" for j in range(len(calls))]
    head = ["FID IID PAT MAT SEX PHENOTYPE", *columns]
    people = zip(_fam_lines(ids, trait), calls.T, strict=True)
    rows = [[line, *("NA" if call < 0 else str(call) for call in row)] for line, row in people]
    path = Path(f"{stem}.raw")
    path.write_text("".join(" ".join(row) + "\n" for row in [head, *rows]))
    return path


def write_set(stem, calls, ids, markers, trait=None):
    """A .bed whose `markers` each read "chromosome name position A1 A2"."""
    path = write_bed(stem, [calls], ids)
    lines = ("{} {} 0 {} {} {}\n".format(*marker.split()) for marker in markers)
    path.with_suffix(".bim").write_text("".join(lines))
    path.with_suffix(".fam").write_text("\n".join(_fam_lines(ids, trait)))
    return path


def _fam_lines(ids, trait):
    """An ID is "IID" or "FID IID"."""
    values = [-9] * len(ids) if trait is None else trait
    names = (name if " " in name else f"f {name}" for name in ids)
    return [f"{name} 0 0 0 {value}" for name, value in zip(names, values, strict=True)]


def ridge(y, genotypes, data=None, **options):
    """The exact ridge fit to a genotype file."""
    genotypes = po.read_genotypes(genotypes)
    return po.Regression(y, data, genotypes=genotypes, prior="ridge", **options).exact()


def predicted(result, path):
    return result.predict(genotypes=po.read_genotypes(path))["mean"]


def simulated(m=4, n=60):
    """Calls, IDs and a trait on which marker j has the effect j + 1."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, 0.25, (m, n))
    trait = (10 + np.arange(1, m + 1) @ calls + rng.normal(size=n)).round(3)
    return calls, [f"p{k}" for k in range(n)], trait


def by_hand(result, calls):
    """Predictions from the coefficients, for calls that count the fitted alleles."""
    return result.mean.iloc[0] + result.mean.iloc[1:].to_numpy() @ calls
