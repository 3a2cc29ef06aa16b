# sparr's adaptive risk map with asymptotic contours, drawn to a file.
# Usage: Rscript benchmarks/sparr_map.R OUT.png [quick]. The data are sparr's own copy of pbc.
# `quick` asks for its approximation by 20 groups of bandwidths.

suppressPackageStartupMessages(library(sparr))
data(pbc)
arguments <- commandArgs(trailingOnly = TRUE)
surface <- risk(pbc, h0 = OS(pbc, nstar = "geometric"), adapt = TRUE, tolerate = TRUE,
                davies.baddeley = if (length(arguments) > 1) 0.05, verbose = FALSE)
png(arguments[1])
plot(surface)
invisible(dev.off())
