# The log risk by adaptive sparr and by mgcv, for each table in a folder that has none yet.
suppressPackageStartupMessages({library(sparr); library(spatstat.geom); library(mgcv)})
square <- owin(c(0, 100), c(0, 100))
for (path in Sys.glob(file.path(commandArgs(TRUE)[1], "*.table"))) {
  out <- sub("table$", "peers", path)
  if (file.exists(out)) next
  places <- read.csv(path)
  if ("population" %in% names(places)) {
    places$area <- factor(seq_len(nrow(places)))
    expected <- places$population * sum(places$cases) / sum(places$population)
    # mgcv wants more rows than coefficients. Two half rows have the likelihood of the whole one.
    halves <- rbind(transform(places, cases = cases %/% 2), transform(places, cases = cases - cases %/% 2))
    spline <- bam(cases ~ s(x, y, k = 60) + s(area, bs = "re"), poisson, halves,
                  offset = log(rep(expected, 2) / 2))
    fitted <- predict(spline, places, se.fit = TRUE)
    write.csv(data.frame(mgcv = fitted$fit, error = fitted$se.fit), out, row.names = FALSE)
    next
  }
  records <- places[!is.na(places$case), ]
  level <- qlogis(mean(records$case))
  if ("t" %in% names(records)) {  # sparr has no adaptive estimate in space and time
    spline <- bam(case ~ te(x, y, t, d = c(2, 1), k = c(50, 8)), binomial, records, discrete = TRUE)
    write.csv(data.frame(mgcv = predict(spline, places) - level), out, row.names = FALSE)
    next
  }
  kinds <- factor(records$case, c(1, 0))
  pattern <- ppp(records$x, records$y, window = square, marks = kinds, check = FALSE)
  ratio <- risk(pattern, h0 = OS(pattern, nstar = "geometric"), adapt = TRUE,
                pilot.symmetry = "pooled", davies.baddeley = 0.025, verbose = FALSE)
  spline <- bam(case ~ s(x, y, k = 150), binomial, records)
  at <- ppp(places$x, places$y, window = square, check = FALSE)
  write.csv(data.frame(sparr = safelookup(ratio$rr, at, warn = FALSE),
                       mgcv = predict(spline, places) - level),
            out, row.names = FALSE)
}
