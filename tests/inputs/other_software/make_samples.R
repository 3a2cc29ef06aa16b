# Writes the samples in this folder, from invented rows: Rscript make_samples.R
library(haven)
people <- data.frame(
  case = rep(c(1L, 0L, 0L), 4),
  x = c(3.5, 8.25, 1, 6, 9.5, 2.75, 7, 4.5, 5.25, 0.5, 8, 2),
  y = c(2, 7.5, 9, 1.25, 4, 5.5, 8.75, 3, 6.5, 0.75, 9.5, 6),
  age = c(34, 51, NA, 90, 45, 28, 63, 39, 72, 57, 41, 66),
  ins = factor(rep(c("none", "public", "private", "public"), 3), c("public", "private", "none")),
  seen = as.Date("2020-11-30") + 0:11 * 9,
  stamp = as.POSIXct("2021-07-26 08:00:00", tz = "UTC") + 0:11 * 3600,
  note = c("Peñasco, north", 'the "old" mill', rep("two words", 10))
)
saveRDS(people, "people.rds")
write.table(people, "people_spaces.txt")
write.table(people, "people_tabs.txt", sep = "\t", dec = ",")
write.table(people, "people_commas.txt", sep = ",")

labelled_people <- tibble::as_tibble(people)
labelled_people$case <- labelled(people$case, c(Alive = 0L, Dead = 1L))
labelled_people$ins <- labelled(as.integer(people$ins), c(public = 1L, private = 2L, none = 3L))
stata <- spss <- labelled_people
stata$age <- labelled(replace(people$age, 3, tagged_na("a")), c("90 or over" = 90, "?" = tagged_na("a")))
spss$age <- labelled_spss(replace(people$age, 3, -9), c("90 or over" = 90), na_range = c(-9, -1))
names(stata)[1] <- "Case"
write_dta(stata, "people.dta")
write_sav(spss, "people.sav")
saveRDS(spss, "people_haven.rds", compress = "xz")
sas <- transform(people, ins = as.character(ins))
write_xpt(sas, "people.xpt")
write_sas(sas, "people.sas7bdat")

# What else a workspace holds: compiled code, a model, an environment, compact vectors.
early <- data.frame(row = 1:6, code = as.character(11:16), sorted = sort(people$x[1:6]))
early$scaled <- scale(1:6)
early$both <- cbind(a = 1:6, b = 6:1)
early$wait <- as.difftime(1:6, units = "weeks")
early$id <- bit64::as.integer64("9007199254740993") + 0:5
early$clock <- as.POSIXlt(people$stamp[1:6])
helper <- compiler::cmpfun(function(v, ...) for (i in v) if (i > 1) print(sapply(v, function(w) w)))
model <- glm(case ~ x, binomial, people)
place <- list2env(list(z = 1i, r = as.raw(1)))
save(helper, model, place, early, people, file = "workspace.rda", compress = "bzip2")

# An sf layer, built by hand so that sf is not needed.
point <- function(x, y) structure(c(x, y), class = c("XY", "POINT", "sfg"))
crs <- structure(list(input = "EPSG:4326", wkt = "EPSG:4326"), class = "crs")
layer <- people["case"]
layer$geometry <- structure(Map(point, people$x, people$y), class = c("sfc_POINT", "sfc"), crs = crs)
saveRDS(structure(layer, class = c("sf", "data.frame"), sf_column = "geometry"), "points_sf.rds")
