# One peer on the benchmark's bag. Usage: Rscript benchmarks/peers.R sparr|mgcv FOLDER
# A few refits are timed, and scaled up to 200.

arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
suppressPackageStartupMessages(library(package, character.only = TRUE))
bag <- read.csv(file.path(arguments[2], "paper.csv"))
set.seed(1)

time_sparr <- function(refits) {
  window <- spatstat.geom::owin(poly = read.csv(file.path(arguments[2], "window.csv")))
  pattern <- function(rows) spatstat.geom::ppp(rows$x, rows$y, window = window, checkdup = FALSE)
  surface <- risk(pattern(bag[bag$case == 1, ]), pattern(bag[bag$case == 0, ]),
                  h0 = 160, resolution = 128, verbose = FALSE)
  system.time(tolerance(surface, method = "MC", ITER = refits, verbose = FALSE))
}

time_mgcv <- function(refits) {
  covariates <- grep("^v", names(bag), value = TRUE)
  chance <- fitted(glm(reformulate(covariates, "case"), binomial, bag))
  model <- reformulate(c(covariates, "te(x, y, t, d = c(2, 1), k = c(50, 8))"), "case")
  system.time(for (refit in seq_len(refits)) {
    bag$case <- seq_len(nrow(bag)) %in% sample(nrow(bag), sum(bag$case), prob = chance)
    bam(model, binomial, bag, discrete = TRUE, nthreads = 2)
  })
}

refits <- c(sparr = 50, mgcv = 3)[[package]]
spent <- list(sparr = time_sparr, mgcv = time_mgcv)[[package]](refits) * 200 / refits
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else character()
peak <- as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE))) * 1024 / 1e9
cat(sprintf(
  '{"seconds": %f, "cpu_seconds": %f, "peak_gb": %s, "version": "%s", "scaled_up": "%s"}\n',
  spent[["elapsed"]], spent[["user.self"]] + spent[["sys.self"]], c(peak, "null")[1],
  packageVersion(package), sprintf("%d of 200 refits timed", refits)
))
