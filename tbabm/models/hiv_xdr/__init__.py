"""Five strains and HIV, after Sharma et al. 2017."""
