"""Regional price levels by kriging and multiple imputation."""
