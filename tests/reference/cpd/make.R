# Writes values.json: Rscript make.R
set.seed(1)
d <- expand.grid(product = paste0("p", 1:6), region = paste0("r00", 0:7))
d$price <- round(exp(as.integer(d$product) / 2 + rnorm(8, 0, 0.1)[d$region] + rnorm(48, 0, 0.05)), 3)
seen <- runif(48) < 0.7
plain <- lm(log(price) ~ product + region, d[seen, ])
centred <- update(plain, contrasts = list(region = "contr.sum"))
effects <- function(fit) summary(fit)$coefficients[7:13, 1:2]
jsonlite::write_json(list(
  quotes = d[seen, ], filled = transform(d[!seen, ], price = exp(predict(plain, d[!seen, ]))),
  against_first = effects(plain), lower = confint(plain)[7:13, 1], against_mean = effects(centred)
), "values.json", digits = 12)
