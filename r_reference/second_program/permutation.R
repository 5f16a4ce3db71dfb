# The permutation test. With d taken off the treated outcomes, every effect of a shuffle is linear
# in d and every sum of squares is quadratic, so each shuffle is kept as those coefficients.

# `summarise` takes the new arms, with a column for each shuffle, and gives a list of matrices.
over_shuffles <- function(patients, count, seed, summarise) {
  set.seed(seed, kind = "Mersenne-Twister")
  size <- nrow(patients)
  unit <- as.integer(patients$unit)
  treated_first <- ave(patients$treated, unit, FUN = rev)
  batches <- split(seq_len(count), (seq_len(count) - 1) %/% ceiling(5e5 / size))
  parts <- lapply(unname(batches), function(batch) {
    arms <- matrix(0, size, length(batch))
    arms[order(col(arms), rep(unit, length(batch)), runif(length(arms)))] <- treated_first
    summarise(arms)
  })
  do.call(Map, c(list(cbind), parts))
}

# The effect and the sum of squares of the chosen shuffles. The square is completed, so that
# rounding neither hides a sum of 0 nor makes one. `scale` is the size of a usual sum.
shifted <- function(terms, d, chosen, scale) {
  terms <- lapply(terms, function(one) one[, chosen, drop = FALSE])
  vertex <- replace(terms$yt / terms$tt, which(terms$tt == 0), 0)
  least <- terms$yy - vertex * terms$yt
  ss <- replace(least, which(least < 1e-13 * scale), 0) + terms$tt * (d - vertex)^2
  list(effect = terms$y - d * terms$t, ss = replace(ss, which(ss < 1e-24 * scale), 0))
}

# This and the next give a function from d and the chosen shuffles to their cells.
shuffled_cells <- function(patients, count, seed) {
  unit <- as.integer(patients$unit)
  y <- drop(centred(patients$y, unit))
  columns <- list(y = y, t = patients$treated, yy = y^2, yt = y * patients$treated)
  treated <- over_shuffles(patients, count, seed, function(arms) {
    lapply(columns, function(one) rowsum(one * arms, unit))
  })
  totals <- lapply(columns, function(one) c(rowsum(one, unit)))
  sizes <- list(tabulate(unit) - totals$t, totals$t)
  terms <- Map(function(sums, n) {
    mixed <- sums$t * (n - sums$t) / n
    list(
      y = sums$y / n, t = sums$t / n, yy = (sums$yy - sums$y^2 / n) * (n > 1),
      yt = (sums$yt - sums$y * sums$t / n) * (mixed > 0), tt = mixed
    )
  }, list(Map(`-`, totals, treated), treated), sizes)
  function(d, chosen) {
    arms <- Map(function(one, n) c(shifted(one, d, chosen, totals$yy), list(n = n)), terms, sizes)
    list(effect = arms[[2]]$effect - arms[[1]]$effect, arms = arms)
  }
}

# One regression for each group, with the HC2 variance, from what the covariates leave over.
shuffled_regressions <- function(patients, group, count, seed) {
  groups <- split(seq_along(group), group)
  fits <- lapply(groups, function(rows) {
    part <- patients[rows, ]
    unit <- as.integer(part$unit)
    basis <- model_design(part, FALSE) / sqrt(length(rows))
    left_over <- function(x) {
      x <- centred(x, unit)
      x - basis %*% crossprod(basis, x)
    }
    y <- drop(left_over(part$y))
    t <- drop(left_over(part$treated))
    free <- 1 - 1 / tabulate(unit)[unit] - rowSums(basis^2)
    function(arms) {
      arm <- left_over(arms[rows, , drop = FALSE])
      size <- colSums(arm^2)
      pull <- arm / for_units(replace(size, size < 1e-10, NaN), arm)
      slopes <- crossprod(pull, cbind(y, t))
      weight <- free - pull * arm
      weight <- pull^2 / replace(weight, weight < 1e-10, NaN)
      weight[free < 1e-10, ] <- 0
      y <- y - arm * for_units(slopes[, 1], arm)
      t <- t - arm * for_units(slopes[, 2], arm)
      t[abs(t) < 1e-12] <- 0
      cbind(slopes, colSums(weight * y^2), colSums(weight * y * t), colSums(weight * t^2))
    }
  })
  terms <- over_shuffles(patients, count, seed, function(arms) {
    found <- lapply(fits, function(fit) fit(arms))
    lapply(c(y = 1, t = 2, yy = 3, yt = 4, tt = 5), function(j) {
      stack_rows(found, function(one) one[, j])
    })
  })
  scale <- c(rowsum(centred(patients$y, patients$unit)^2, group)) / lengths(groups)^2
  function(d, chosen) {
    found <- shifted(terms, d, chosen, scale)
    list(effect = found$effect, variance = found$ss)
  }
}

# For each fit, a test: `extreme` says which of the chosen shuffles are at least as far to one
# `side` (1 or -1) as the trial, if the effect is `theta`.
permutation_tests <- function(fits, patients, stages, options, count, seed) {
  patients <- patients[order(patients$unit, patients$treated, patients$y), ]
  origin <- fits[[1]]$estimate
  patients$y <- patients$y - patients$y[1] - origin * patients$treated
  delayedAssign("model", shuffled_regressions(patients, rep(1, nrow(patients)), count, seed))
  delayedAssign("units", if (length(covariates_of(patients))) {
    shuffled_regressions(patients, as.integer(patients$unit), count, seed)
  } else {
    shuffled_cells(patients, count, seed)
  })
  Map(function(method, fit) {
    extreme <- function(theta, side, chosen = seq_len(count)) {
      found <- if (method == "stratified") {
        whole <- model(theta - origin, chosen)
        list(estimate = c(whole$effect), se = sqrt(c(whole$variance)))
      } else {
        cell_fit(method, units(theta - origin, chosen), stages, options)
      }
      # With an SE of 0, the statistic is infinite; or there is none, if the estimate is 0 too.
      statistic <- side * found$estimate * (abs(found$estimate) > 1e-12 * fit$se) / found$se
      observed <- side * (fit$estimate - theta) / fit$se
      is.na(statistic) | statistic >= observed - 1e-9 * max(1, abs(observed))
    }
    list(extreme = extreme, count = count)
  }, names(fits), fits)
}

sides_of <- function(options) {
  switch(options$alternative, greater = 1, less = -1, "two-sided" = c(1, -1))
}

permutation_p <- function(test, options) {
  sides <- sides_of(options)
  beyond <- vapply(sides, function(side) sum(test$extreme(null_value(options), side)), numeric(1))
  min(1, length(sides) * (1 + min(beyond)) / (1 + test$count))
}

# Halves the gap between a value that is rejected and one that is not. Few shuffles change sides
# within it, so with `narrow` only those are followed.
last_kept <- function(extreme, rejects, outside, inside, precision, narrow) {
  chosen <- seq_along(at_outside <- extreme(outside))
  at_inside <- extreme(inside)
  settled <- 0
  for (halving in seq_len(max(0, ceiling(log2(abs(inside - outside) / precision))))) {
    moving <- !narrow | at_outside != at_inside
    settled <- settled + sum(at_inside[!moving])
    chosen <- chosen[moving]
    middle <- (outside + inside) / 2
    found <- extreme(middle, chosen)
    out <- rejects(settled + sum(found))
    if (out) outside <- middle else inside <- middle
    at_outside <- if (out) found else at_outside[moving]
    at_inside <- if (out) at_inside[moving] else found
  }
  if (rejects(sum(extreme(outside))) && !rejects(sum(extreme(inside)))) inside
}

# The lower bound for `side` 1 and the upper for -1, where the test of that side has the `tail`.
# p need not fall steadily, so the search starts from the furthest value of a grid that is kept.
permutation_bound <- function(fit, side, tail, null) {
  extreme <- function(theta, ...) fit$test$extreme(theta, side, ...)
  rejects <- function(beyond) (1 + beyond) / (1 + fit$test$count) <= tail * (1 + 1e-12)
  reach <- c(1e5, 1000, 64, 16, 11, 8, 6, 4, 3, 2, 1)
  grid <- side * sort(side * c(fit$estimate + fit$se * c(-reach, 0, reach), null))
  kept <- Position(function(theta) !rejects(sum(extreme(theta))), grid)
  if (is.na(kept) || kept == 1) {
    return(if (is.na(kept)) side * Inf else -side * Inf)
  }
  search <- function(narrow) {
    last_kept(extreme, rejects, grid[kept - 1], grid[kept], 1e-11 * fit$se, narrow)
  }
  search(TRUE) %or% search(FALSE)
}
