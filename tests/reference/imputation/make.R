# Reference values for the single-imputation methods: lm, REML by nlme, and kriging by gstat.
# Run from this folder: Rscript make.R
suppressMessages({
  library(gstat)
  library(nlme)
  library(jsonlite)
})
set.seed(2017)
regions <- 45
surveyed <- 30
range_km <- 150
map <- data.frame(lon = round(runif(regions, 9, 13), 4), lat = round(runif(regions, 47, 50), 4),
                  income = round(rnorm(regions, 20, 3), 2))
phi <- map$lat * pi / 180
radius <- 6378.137 / sqrt(1 - 6.69437999014e-3 * sin(phi)^2)
map$x <- radius * cos(phi) * cos(map$lon * pi / 180)
map$y <- radius * cos(phi) * sin(map$lon * pi / 180)
map$z <- radius * (1 - 6.69437999014e-3) * sin(phi)
distance <- as.matrix(dist(map[c("x", "y", "z")]))
field <- 6 * drop(t(chol(exp(-distance / 60))) %*% rnorm(regions))
seen <- seq_len(surveyed)
known <- transform(map[seen, ], price = round(80 + 1.5 * income + field[seen] + rnorm(surveyed, sd = 3), 2))
unknown <- map[-seen, ]

matern_reach <- uniroot(function(h) (1 + h) * exp(-h) - 0.05, c(1, 10), tol = 1e-12)$root
shapes <- list(
  exponential = vgm(1, "Exp", range_km / -log(0.05)),
  gaussian = vgm(1, "Gau", range_km / sqrt(-log(0.05))),
  spherical = vgm(1, "Sph", range_km),
  `powered-exponential` = vgm(1, "Exc", range_km / (-log(0.05))^(1 / 1.5), kappa = 1.5),
  matern = vgm(1, "Mat", range_km / matern_reach, kappa = 1.5)
)
correlations <- function(shape) variogramLine(shape, dist_vector = distance, covariance = TRUE)

# A field with correlation LL' is the random effect ZL with independent coefficients.
reml <- function(formula, data, place, correlation) {
  root <- t(chol(correlation[seen, seen]))
  data$basis <- root[place, ]
  data$all <- factor(1)
  control <- lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 500)
  fit <- lme(formula, data, random = list(all = pdIdent(~ basis - 1)), method = "REML", control = control)
  list(fit = fit, root = root, nugget = fit$sigma^2, sill = as.numeric(VarCorr(fit, rdig = 12)[1, 1]))
}
kriged <- function(formula, shape, variances, ...) {
  model <- vgm(variances$sill, shape$model, shape$range, kappa = shape$kappa, nugget = variances$nugget)
  result <- krige(formula, ~ x + y + z, known, unknown, model, debug.level = 0, ...)
  list(price = result$var1.pred, variance = result$var1.var)
}

universal <- lapply(shapes, function(shape) {
  kriged(price ~ income, shape, reml(price ~ income, known, seen, correlations(shape)))
})
exponential <- correlations(shapes$exponential)
ordinary <- kriged(price ~ 1, shapes$exponential, reml(price ~ 1, known, seen, exponential))

# With a known mean nothing is left to restrict, and REML is maximum likelihood.
centred <- known$price - mean(known$price)
profile <- function(log_ratio) {
  v <- diag(surveyed) + exp(log_ratio) * exponential[seen, seen]
  squares <- drop(centred %*% solve(v, centred))
  list(deviance = determinant(v)$modulus + surveyed * log(squares), nugget = squares / surveyed)
}
best <- optimize(function(value) profile(value)$deviance, c(-8, 8), tol = 1e-10)$minimum
variances <- list(nugget = profile(best)$nugget, sill = profile(best)$nugget * exp(best))
simple <- kriged(price ~ 1, shapes$exponential, variances, beta = mean(known$price))

place <- rep(seen, sample(1:5, surveyed, replace = TRUE))
outlet <- sample(c("market", "discounter", "kiosk"), length(place), TRUE, c(0.6, 0.25, 0.15))
quotes <- data.frame(place, outlet, income = map$income[place])
quotes$price <- round(80 + 1.5 * quotes$income + field[place] + rnorm(length(place), sd = 4) +
  c(market = 0, discounter = -9, kiosk = 6)[outlet], 2)
at_market <- data.frame(income = unknown$income, outlet = factor("market", sort(unique(outlet))))
least_squares <- predict(lm(price ~ income + outlet, quotes), at_market, se.fit = TRUE)
mixed <- reml(price ~ income + outlet, quotes, place, exponential)
effects <- solve(t(mixed$root), unlist(ranef(mixed$fit)))
repeated <- model.matrix(~ income + outlet, at_market) %*% fixef(mixed$fit) + exponential[-seen, seen] %*% effects

write_json(
  list(
    versions = sapply(c("gstat", "nlme"), function(name) format(packageVersion(name))),
    range_km = range_km, map = as.list(map[c("lon", "lat", "income")]), prices = known$price,
    universal = universal, ordinary = ordinary, simple = simple,
    quotes = as.list(quotes[c("place", "outlet", "price")]), repeated = unname(drop(repeated)),
    regression = list(
      price = unname(least_squares$fit), mean_error = unname(least_squares$se.fit),
      sigma = least_squares$residual.scale
    )
  ),
  "values.json", digits = 10, auto_unbox = TRUE
)
