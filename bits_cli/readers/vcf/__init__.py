"""VCF and BCF. The ALT allele is the counted one."""
