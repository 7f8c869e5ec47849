# Writes the files beside it: Rscript make.R
# zoo, xts, bit64 and haven objects are built from their attributes, so base R is enough.
d <- data.frame(
  y = c(1.5, NA, -2), n = c(1L, NA, 3L), ok = c(TRUE, FALSE, NA), s = c("caf\u00e9", NA, "001"),
  f = factor(c("low", NA, "high"), c("low", "mid", "high")),
  day = as.Date(c("1959-12-31", NA, "2001-02-03")),
  at = as.POSIXct(c("2001-02-01", "2001-03-01", NA), tz = "Asia/Tokyo"),
  row.names = c("a", "b", "c")
)
d$z <- scale(1:3)
d$big <- structure(c(1, 2, 3) * 2^-1074, class = "integer64")
d$coded <- structure(c(1, 9, 2), na_values = 9, class = c("haven_labelled_spss", "haven_labelled"))
saveRDS(d, "gzip.rds")
saveRDS(d, "bzip2.rds", compress = "bzip2")
saveRDS(d, "xz.rds", compress = "xz")
saveRDS(d, "version2.rds", version = 2, compress = FALSE)
saveRDS(d, "ascii.rds", ascii = TRUE)

m <- matrix(c(0.5, 1.5, 2.5, 4, 5, 6.5), 3, dimnames = list(NULL, c("a", "b")))
days <- as.Date(c("2001-01-01", "2001-02-01", "2001-03-01"))
seconds <- as.numeric(as.POSIXct(format(days), tz = "Asia/Tokyo"))
monthly <- ts(m, start = c(2001, 1), frequency = 12)
by_date <- structure(m, index = days, class = "zoo")
by_month <- structure(m, index = structure(2001 + 0:2 / 12, class = "yearmon"), class = "zoo")
by_time <- structure(m, index = structure(seconds, tzone = "Asia/Tokyo"), class = c("xts", "zoo"))
nested <- list(inner = data.frame(date = days, m))
fit <- lm(a ~ b, data.frame(m))
f <- function(x) x + 1
save(f, fit, m, monthly, by_date, by_month, by_time, nested, file = "workspace.RData")

saveRDS(list(y = c(1.5, 2), x = 3:4), "vectors.rds")
saveRDS(f, "function.rds")
saveRDS(structure(list(a = 1:2e9), class = "data.frame"), "long_sequence.rds")
