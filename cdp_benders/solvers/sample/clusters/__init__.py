"""The cluster bound, for samples with too many free sites to branch on."""
