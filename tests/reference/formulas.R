# R's answers for formulas.tsv. Run in this folder: Rscript formulas.R (last with R 4.2.2).
#
# A row with an `offer` is one that postodds questions: R fits it with `offer` in place of `part`.
# `in_r` is R's spelling where that differs, as where a summary must stay at its fitted value.
library(splines)

set.seed(1)
n <- 42
rows <- data.frame(
  x = round(runif(n, 0.3, 3), 3), z = round(rnorm(n), 3), w = round(runif(n, 0.5, 3), 3),
  a.b = round(rnorm(n), 3), g = sample(rep_len(c("u", "v", "w"), n)),
  h = sample(rep_len(c("p", "q"), n)), k = sample(rep_len(c(2, 4, 8), n)), t = runif(n) > 0.5,
  id = paste0("s", 1:n)
)
rows$y <- round(with(rows, 9 + x^2 + z + (g == "v") + rnorm(n)), 3)
rows$gappy <- replace(round(rnorm(n), 3), c(3, 11, 20, 40), NA)
rows$x[n - 0:1] <- c(0.1, 3.5) # The last four rows are new, and two lie beyond the others.
rows$z[n - 0:3] <- c(-0.9, 0, 0.4, 1.2)
write.csv(rows, "formulas_rows.csv", row.names = FALSE, quote = FALSE, na = "")
fitted_rows <- head(rows, -4)

cases <- read.delim("formulas.tsv", quote = "", colClasses = "character")
answer <- function(formula, part, offer, in_r) {
  if (part != "") formula <- sub(part, offer, formula, fixed = TRUE)
  if (in_r != "") formula <- in_r
  used <- if (grepl("gappy", formula)) names(rows) else setdiff(names(rows), "gappy")
  # predict() needs every level for relevel(), and known ones even in a variable that is removed.
  new <- transform(rows, id = "s1")
  fit <- lm(as.formula(formula), fitted_rows[used])
  signif(c(fitted(fit), tail(predict(fit, new), 4)), 13)
}
values <- t(do.call(mapply, c(answer, cases)))
write.table(data.frame(cases$formula, values), "formulas_lm.tsv",
  sep = "\t", quote = FALSE, row.names = FALSE, col.names = FALSE
)

bases <- with(fitted_rows, cbind(poly(x, 3), ns(x, 4), bs(z, df = 5), scale(w)))
write.table(signif(bases, 13), "formulas_bases.tsv", sep = "\t", row.names = FALSE, col.names = FALSE)
