# Reference values for the empirical variogram, LOESS and Moran's I. Run in this folder: Rscript make.R
library(gstat)
set.seed(7)
n <- 80
places <- data.frame(x = round(runif(n, 0, 200), 2), y = round(runif(n, 0, 120), 2))
places[n, ] <- places[1, ] # two outlets at one address
places$z <- round(sin(places$x / 30) + places$y / 80 + 0.3 * rt(n, 3), 4)
edges <- seq(0, 120, 12)

binned <- function(...) {
  v <- variogram(z ~ 1, ~ x + y, places, cutoff = max(edges), width = edges[2], ...)
  list(pairs = v$np, distance = v$dist, semivariance = v$gamma)
}
at <- seq(5, 195, 19)
curve <- function(span, degree) {
  fit <- loess(z ~ x, places, span = span, degree = degree, surface = "direct")
  list(span = span, degree = degree, values = unname(predict(fit, data.frame(x = at))))
}
near <- (as.matrix(dist(places[1:2])) <= 40) - diag(n)
moran <- spdep::moran(places$z, spdep::mat2listw(near, style = "B"), n, sum(near))$I
jsonlite::write_json(list(
  made_with = paste(R.version.string, "gstat", packageVersion("gstat"), "spdep", packageVersion("spdep")),
  moran_within_40 = moran,
  places = as.list(places), edges = edges, at = at,
  matheron = binned(), cressie = binned(cressie = TRUE),
  north = binned(alpha = 0, tol.hor = 22.5), south_east = binned(alpha = 120, tol.hor = 30),
  loess = list(curve(0.75, 2), curve(0.3, 2), curve(0.5, 1))
), "values.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
