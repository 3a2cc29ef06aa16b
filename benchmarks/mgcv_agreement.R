# Fits the GAM and Spatial+ with mgcv to each data set in a CSV. Run by mgcv_agreement.py.
suppressPackageStartupMessages(library(mgcv))
paths <- commandArgs(trailingOnly = TRUE)
records <- read.csv(paths[1])

fit_logistic_gam <- function(data) {
  gam(case ~ x_sp + x_nsp + s(u, v, k = 100), family = binomial, data = data, method = "REML")
}

fit_both <- function(data) {
  spatial <- fit_logistic_gam(data)
  data$fisher <- fitted(spatial) * (1 - fitted(spatial))
  trend <- gam(x_sp ~ s(u, v, k = 100), weights = fisher, data = data, method = "REML")
  data$x_sp <- data$x_sp - fitted(trend)
  fits <- list(gam = spatial, spatial_plus = fit_logistic_gam(data))
  data.frame(
    scenario = data$scenario[1],
    dataset = data$dataset[1],
    method = names(fits),
    mgcv_estimate = sapply(fits, function(fit) coef(fit)[["x_sp"]]),
    mgcv_se = sapply(fits, function(fit) sqrt(vcov(fit)["x_sp", "x_sp"]))
  )
}

results <- lapply(split(records, list(records$scenario, records$dataset)), fit_both)
write.csv(do.call(rbind, results), paths[2], row.names = FALSE)
cat("mgcv", format(packageVersion("mgcv")), "\n")
