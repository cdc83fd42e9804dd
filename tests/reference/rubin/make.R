# Reference values for Rubin's rules. Run in this folder: Rscript make.R
set.seed(11)
pooled <- function(estimates, variances) {
  p <- mice::pool.scalar(estimates, variances, n = Inf)
  list(
    estimates = estimates, variances = variances, estimate = p$qbar, within = p$ubar, between = p$b,
    total = p$t, df = p$df, fmi = p$fmi, interval = p$qbar + qt(c(0.025, 0.975), p$df) * sqrt(p$t)
  )
}
drawn <- function(m, spread, within) {
  pooled(round(rnorm(m, 100, spread), 4), round(within * rchisq(m, 8) / 8, 5))
}
jsonlite::write_json(list(
  made_with = paste(R.version.string, "and mice", packageVersion("mice")),
  cases = list(pooled(13:17, 3:7), drawn(2, 1, 1), drawn(20, 3, 0.05), drawn(50, 0.2, 2))
), "values.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
