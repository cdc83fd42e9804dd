# Simulates sales.csv and writes mgcv.json. Run in this folder: Rscript mgcv.R
library(mgcv)
library(jsonlite)
set.seed(8)

simulate <- function(n, last) {
  d <- data.frame(
    time = round(runif(n, 2015, last), 3), x = round(runif(n, 0, 20), 3), y = round(runif(n, 0, 14), 3),
    area = round(exp(rnorm(n, 4.5, 0.35))), beds = sample(1:4, n, TRUE), type = factor(sample(c("a", "b"), n, TRUE))
  )
  t <- d$time - 2015
  centre <- exp(-((d$x - 8)^2 + (d$y - 6)^2) / 25)
  mean <- with(d, 100 * exp(
    0.04 * t + 0.1 * sin(t * 1.3) + (0.5 + 0.06 * t) * centre + 0.1 * cos(x / 2) + 0.6 * log(area / 90) +
      0.04 * beds + (type == "b") * (0.2 + 0.1 * cos(t))
  ))
  d$price <- round(rgamma(n, 40, 40 / mean), 2)
  d
}
sales <- simulate(600, 2022)
at <- simulate(25, 2024)
write.csv(sales, "sales.csv", row.names = FALSE, quote = FALSE)

plain <- 'price ~ s(time, bs="cr", k=12) + s(x, y, k=40) + log(area) + factor(beds)'
curves <- 'price ~ s(time, bs="ps", k=12) + s(area, bs="tp", k=8) + s(x, y, k=30) + type * beds'
by_type <- 'price ~ s(time, bs="cr", k=10, by=type) + type + s(x, y, k=30) + log(area)'
case <- function(formula, distribution = "gamma", link = "log", criterion = "reml", in_r = formula) {
  list(formula = formula, distribution = distribution, link = link, criterion = criterion, in_r = in_r)
}
cases <- list(
  gamma_log = case(plain),
  gamma_identity = case(plain, link = "identity"),
  normal_log = case(plain, "normal"),
  normal_identity = case(plain, "normal", "identity"),
  gamma_log_gcv = case(plain, criterion = "gcv"),
  normal_identity_gcv = case(plain, "normal", "identity", "gcv"),
  p_spline = case(curves),
  by_factor = case(by_type),
  map_change = case(
    paste(plain, "+ ti(x, y, time, k=c(15, 4))"),
    in_r = paste(plain, '+ ti(x, y, time, d=c(2, 1), bs=c("tp", "cr"), k=c(15, 4))')
  ),
  tensor = case("price ~ te(time, area, k=c(6, 4)) + s(x, y, k=30)")
)

rows <- seq(1, nrow(sales), by = 24)
describe <- function(model) {
  new <- predict(model, rbind(sales[rows, ], at), se.fit = TRUE)
  about <- summary(model)
  list(
    mean = as.vector(model$family$linkinv(new$fit)), se = as.vector(new$se.fit), edf = unname(about$s.table[, "edf"]),
    p_values = unname(about$s.table[, "p-value"]), slopes = I(unname(about$p.coeff[-1])),
    slope_se = I(unname(about$p.table[-1, 2])), scale = model$sig2, deviance = deviance(model),
    null_deviance = sum(model$family$dev.resids(model$y, mean(model$y), 1)),
    aic = model$family$aic(model$y, 1, fitted(model), rep(1, nrow(sales)), deviance(model)) + 2 * sum(model$edf)
  )
}
results <- lapply(cases, function(one) {
  family <- if (one$distribution == "gamma") Gamma(one$link) else gaussian(one$link)
  reml <- one$criterion == "reml"
  formula <- as.formula(one$in_r)
  tight <- gam.control(epsilon = 1e-10)
  c(one, list(
    bam = describe(bam(formula, family, sales, method = if (reml) "fREML" else "GCV.Cp", control = tight)),
    gam = describe(gam(formula, family, sales, method = if (reml) "REML" else "GCV.Cp"))
  ))
})
write_json(
  list(mgcv = as.character(packageVersion("mgcv")), at = rbind(sales[rows, ], at), cases = results),
  "mgcv.json", auto_unbox = TRUE, digits = I(8), dataframe = "columns"
)
