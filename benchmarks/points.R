# gstat's side of `python -m benchmarks.points`: Rscript points.R FOLDS.csv, with x, y (km), price and fold.
suppressMessages({library(sp); library(gstat)})
points <- read.csv(commandArgs(TRUE)[1])
coordinates(points) <- ~x + y

fitted <- function(known) {
  # From gstat's own starting values the fit is singular in some folds.
  half <- var(known$price) / 2
  suppressWarnings(fit.variogram(variogram(price ~ 1, known), vgm(half, "Exp", 10, half)))
}
for (refit in c(FALSE, TRUE)) for (nmax in c(Inf, 40)) {
  seconds <- sum(system.time({
    errors <- numeric(length(points))
    if (!refit) model <- fitted(points)
    for (fold in unique(points$fold)) {
      hidden <- points$fold == fold
      if (refit) model <- fitted(points[!hidden, ])
      kriged <- krige(price ~ 1, points[!hidden, ], points[hidden, ], model, nmax = nmax, debug.level = 0)
      errors[hidden] <- kriged$var1.pred - points$price[hidden]
    }
  })[c("user.self", "sys.self")])
  cat(as.integer(refit), if (is.finite(nmax)) nmax else 0, sqrt(mean(errors^2)), seconds, "\n")
}
