"""MDR TB by age and sex, after Suen et al. 2014."""
