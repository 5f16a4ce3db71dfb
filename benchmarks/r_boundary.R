# The cost of analysing a million rows from R, against lm() on the same rows.
# Run, with ptbridge installed and set up: Rscript benchmarks/r_boundary.R

library(ptbridge)

set.seed(1)
rows <- 1e6
trial <- data.frame(id = seq_len(rows), stage = sample(4L, rows, replace = TRUE))
trial$arm <- ifelse(runif(rows) < 0.6 - 0.08 * trial$stage, "Drug", "Placebo")
trial$y <- rnorm(rows, 0.3 * trial$stage + 0.5 * (trial$arm == "Drug"))

cases <- list(
  ours = function() {
    fit <- pt_analyze(trial,
      outcome = "y", arm = "arm", control = "Placebo", stage = "stage", method = "ols"
    )
    coef(fit)[[1]]
  },
  lm = function() -coef(lm(y ~ arm + factor(stage), trial))[[2]]
)
stopifnot(isTRUE(all.equal(cases$ours(), cases$lm())))
seconds <- replicate(7, vapply(cases, function(case) system.time(case())[["elapsed"]], 1))
best <- apply(seconds, 1, min)
ratio <- best[["ours"]] / best[["lm"]]
cat(sprintf(
  "pt_analyze, with the crossing both ways / lm: %.2f   target < 1   %s\n", ratio,
  if (ratio < 1) "met" else "MISSED"
))
cat(sprintf("pt_analyze %.0f ms, lm %.0f ms\n", 1000 * best[["ours"]], 1000 * best[["lm"]]))
