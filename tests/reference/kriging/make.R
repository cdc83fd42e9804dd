# Writes values.json: simulated points, and what gstat and nlme make of them. Run in this folder: Rscript make.R
suppressMessages({library(sp); library(gstat); library(nlme); library(jsonlite)})
set.seed(8)

n <- 70
everywhere <- data.frame(x = round(runif(n + 30, 0, 50), 3), y = round(runif(n + 30, 0, 50), 3))
field <- function() drop(t(chol(exp(-as.matrix(dist(everywhere)) / 8))) %*% rnorm(n + 30))
common <- field()
points <- cbind(everywhere[1:n, ], size = round(runif(n, 30, 120)), lift = rbinom(n, 1, 0.4))
points$price <- with(points, round(10 - 0.02 * size + 0.5 * lift + common[1:n] + rnorm(n, sd = 0.6), 4))
# The second variable shares 40 places with the price and has 30 of its own.
second <- cbind(everywhere, value = round(3 + 0.8 * common + 0.5 * field(), 4))[31:(n + 30), ]
targets <- data.frame(x = c(3, 25.5, 48, 12, 70), y = c(4, 24.5, 9, 41, 70),
                      size = c(40, 60, 80, 100, 70), lift = c(0, 1, 0, 1, 1))
# gstat keeps the weights of a block's nodes in single precision, in which 1/16 is exact.
offsets <- expand.grid(x = c(-4.5, -1.5, 1.5, 4.5), y = c(-3, -1, 1, 3))

models <- list(
  exponential = vgm(1.2, "Exp", 8, 0.3),
  gaussian = vgm(1.2, "Gau", 8, 0.3),
  spherical = vgm(1.2, "Sph", 20, 0.3),
  matern = vgm(1.2, "Mat", 5, 0.3, kappa = 1.2),
  `powered-exponential` = vgm(1.2, "Exc", 8, 0.3, kappa = 1.4),
  nested = vgm(0.5, "Sph", 6, add.to = vgm(0.7, "Exp", 15, 0.3))
)
run <- function(formula, model, ...) {
  result <- krige(formula, ~x + y, points, targets, model = model, debug.level = 0, ...)
  list(estimate = result$var1.pred, variance = result$var1.var)
}
kriging <- lapply(models, function(model) list(
  simple = run(price ~ 1, model, beta = 9),
  local = run(price ~ 1, model, beta = 9, nmax = 12),
  ordinary = run(price ~ 1, model),
  universal = run(price ~ x + y + I(x^2) + I(x * y) + I(y^2), model),
  regression = run(price ~ size + lift, model),
  block = run(price ~ 1, model, block = offsets),
  regression_block = run(price ~ size + lift, model, block = offsets)
))

located <- function(table) { coordinates(table) <- ~x + y; table }
both <- gstat(NULL, "price", price ~ 1, located(points), model = vgm(1.2, "Exp", 8, 0.3))
both <- gstat(both, "value", value ~ 1, located(second), model = vgm(0.9, "Exp", 8, 0.1))
both <- gstat(both, c("price", "value"), model = vgm(0.8, "Exp", 8, 0.05))
cokrige <- function(...) {
  result <- predict(both, located(targets), debug.level = 0, ...)
  list(estimate = result$price.pred, variance = result$price.var)
}

folds <- rep(1:5, length.out = n)
crossed <- krige.cv(price ~ size + lift, located(points), model = models$exponential, nfold = folds, verbose = FALSE)
mean_alone <- predict(gstat(NULL, "price", price ~ 1, located(points), model = models$exponential),
                      located(targets[1, ]), BLUE = TRUE, debug.level = 0)

bins <- variogram(price ~ size + lift, located(points), boundaries = seq(0, 30, 3))
squares <- fit.variogram(bins, vgm(1, "Exp", 8, 0.3))
reml <- gls(price ~ size + lift, points, correlation = corExp(c(8, 0.3), ~x + y, nugget = TRUE))
shape <- coef(reml$modelStruct$corStruct, unconstrained = FALSE)

write_json(list(
  versions = list(gstat = as.character(packageVersion("gstat")), nlme = as.character(packageVersion("nlme"))),
  points = points, second = second, targets = targets, offsets = offsets, kriging = kriging,
  cokriging = list(points = cokrige(), blocks = cokrige(block = offsets)),
  cross_validation = list(estimate = crossed$var1.pred, variance = crossed$var1.var),
  kriged_mean = list(estimate = mean_alone$price.pred, variance = mean_alone$price.var),
  squares = list(distance = bins$dist, semivariance = bins$gamma, pairs = bins$np,
                 nugget = squares$psill[1], sill = squares$psill[2], scale = squares$range[2]),
  reml = list(nugget = reml$sigma^2 * shape[["nugget"]], sill = reml$sigma^2 * (1 - shape[["nugget"]]),
              scale = shape[["range"]], coefficients = unname(coef(reml)), se = unname(sqrt(diag(vcov(reml)))))
), "values.json", digits = 12, auto_unbox = TRUE, dataframe = "columns")
