# Reference values for the spatial lag model, which Chow-Lin becomes when every district is its own parent.
# Run from this folder: Rscript make.R
suppressMessages({
  library(spdep)
  library(spatialreg)
  library(jsonlite)
})
set.seed(2010)
side <- 7
n <- side^2
x <- cbind(rnorm(n), runif(n))
places <- cbind(runif(n), runif(n))
inverse_distance <- 1 / as.matrix(dist(places))
diag(inverse_distance) <- 0
links <- list(
  contiguity = nb2mat(cell2nb(side, side, type = "queen"), style = "B"),
  inverse_distance = inverse_distance,
  trade = inverse_distance^2 * matrix(rexp(n * n), n)
)
rhos <- c(contiguity = 0.6, inverse_distance = 0.4, trade = -0.5)

cases <- lapply(names(links), function(name) {
  raw <- round(unname(links[[name]][, ]), 3)
  w <- raw / rowSums(raw)
  y <- round(solve(diag(n) - rhos[[name]] * w, 3 + x %*% c(1, -2) + rnorm(n, sd = 0.5)), 6)[, 1]
  model <- lagsarlm(y ~ x, listw = mat2listw(w, style = "W"), interval = c(-0.99, 0.99))
  list(
    links = raw, y = y, rho = unname(model$rho), beta = unname(model$coefficients),
    sigma2 = model$s2, log_likelihood = as.numeric(logLik(model)),
    reduced_form = as.numeric(invIrW(w, model$rho) %*% cbind(1, x) %*% model$coefficients)
  )
})
names(cases) <- names(links)
write_json(
  list(spatialreg = as.character(packageVersion("spatialreg")), x = x, cases = cases),
  "values.json", digits = NA, auto_unbox = TRUE
)
