# Prints the seconds that gstat takes for conditional simulations of each product, or nothing without gstat.
# Usage: Rscript peers.R CELLS.csv DRAWS SCALE_KM NUGGET_SHARE. The columns are east, north, then products.
if (!requireNamespace("gstat", quietly = TRUE)) quit()
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
settings <- setNames(as.numeric(arguments[2:4]), c("draws", "scale", "nugget"))
places <- setNames(cells[1:2], c("x", "y"))

simulate <- function(values) {
  surveyed <- na.omit(cbind(places, z = values))
  sill <- var(surveyed$z)
  nugget <- settings[["nugget"]] * sill
  model <- gstat::vgm(sill - nugget, "Exp", settings[["scale"]], nugget)
  gstat::krige(z ~ 1, ~ x + y, surveyed, places, model, nsim = settings[["draws"]], debug.level = 0)
}
cat(system.time(lapply(cells[-(1:2)], simulate))[["elapsed"]])
