"""Writing small PLINK files, without the library that reads them."""

from pathlib import Path

import numpy as np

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


def write_raw(stem, calls, ids):
    head = ["FID IID PAT MAT SEX PHENOTYPE", *(f"m{j}_A" for j in range(len(calls)))]
    rows = [[f"f {name} 0 0 0 -9", *map(str, row)] for name, row in zip(ids, calls.T, strict=True)]
    path = Path(f"{stem}.raw")
    path.write_text("".join(" ".join(row).replace(" -1", " NA") + "\n" for row in [head, *rows]))
    return path
