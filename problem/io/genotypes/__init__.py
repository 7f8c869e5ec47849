"""PLINK's files of genotypes."""
