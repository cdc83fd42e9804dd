"""The imputation methods, one file each."""
