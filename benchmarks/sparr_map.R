# sparr's adaptive risk map with asymptotic contours, drawn to a file.
# Usage: Rscript benchmarks/sparr_map.R OUT.png. The data are sparr's own copy of pbc.

suppressPackageStartupMessages(library(sparr))
data(pbc)
surface <- risk(pbc, h0 = OS(pbc, nstar = "geometric"), adapt = TRUE, tolerate = TRUE,
                pilot.symmetry = "pooled", davies.baddeley = 0.05, verbose = FALSE)
png(commandArgs(trailingOnly = TRUE)[1])
plot(surface)
invisible(dev.off())
