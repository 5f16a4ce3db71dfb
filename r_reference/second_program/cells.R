# Methods from the cells of a continuous outcome. `cells` has `effect`, and for each arm the sizes
# `n` and the sums of squares `ss`. A matrix has a row for each unit and a column for each trial.

cells_of <- function(patients) {
  y <- drop(centred(patients$y, patients$unit))
  arms <- lapply(0:1, function(arm) {
    own <- patients$treated == arm
    unit <- as.integer(patients$unit)[own]
    n <- tabulate(unit)
    list(n = n, mean = rowsum(y[own], unit) / n, ss = rowsum(centred(y[own], unit)^2, unit))
  })
  list(effect = arms[[2]]$mean - arms[[1]]$mean, arms = arms)
}

over_arms <- function(arms, f) f(arms[[1]]) + f(arms[[2]])

# A value for each trial, repeated for each unit.
for_units <- function(values, like) matrix(values, nrow(like), ncol(like), byrow = TRUE)

shares <- function(x) x / for_units(colSums(x), x)

moderated_fit <- function(cells) {
  arms <- lapply(cells$arms, function(arm) {
    arm$f <- arm$n - 1
    arm$s2 <- arm$ss / pmax(arm$f, 1)
    arm$pooled <- for_units(colSums(arm$ss) / sum(arm$f), arm$ss)
    arm$relative <- replace(arm$s2 / arm$pooled, arm$pooled == 0, 1)
    arm
  })
  f <- over_arms(arms, function(arm) arm$f)
  scale <- pmax(over_arms(arms, function(arm) arm$f * arm$relative) / pmax(f, 1), 0.001)
  w <- shares(1 / (scale^(f / (f + 20)) * over_arms(arms, function(arm) arm$pooled / arm$n)))
  arms <- lapply(arms, function(arm) {
    lent <- outer(arm$f / sum(arm$f), colSums(w^2 * (arm$n == 1)))
    c(arm, list(term = (w^2 / arm$n + lent) * arm$s2))
  })
  plain <- colSums(over_arms(arms, function(arm) arm$term))
  noise <- over_arms(arms, function(arm) arm$s2 * arm$relative / arm$n) / (scale * (f + 20))
  list(
    estimate = colSums(w * cells$effect), se = sqrt(plain + 4 * colSums(w^2 * (1 - w) * noise)),
    df = plain^2 / colSums(over_arms(arms, function(arm) arm$term^2 / pmax(arm$f, 1))),
    weights = drop(w)
  )
}

# y ~ arm + unit, where each arm has its `working` variances.
cell_regression <- function(cells, working) {
  arms <- Map(function(arm, one) c(arm, list(working = one + 0 * arm$ss)), cells$arms, working)
  precision <- 1 / over_arms(arms, function(arm) arm$working / arm$n)
  estimate <- colSums(shares(precision) * cells$effect)
  misfit <- cells$effect - for_units(estimate, precision)
  rss <- colSums(over_arms(arms, function(arm) arm$ss / arm$working) + precision * misfit^2)
  df <- sum(over_arms(arms, function(arm) arm$n)) - nrow(precision) - 1
  list(estimate = estimate, se = sqrt(rss / df / colSums(precision)), misfit = misfit)
}

cell_fit <- function(method, cells, stages, options) {
  if (method == "moderated") {
    return(moderated_fit(cells))
  }
  if (method %in% c(stage_wise, "oracle")) {
    variance <- cells$variance %or% over_arms(cells$arms, function(arm) {
      arm$ss / (arm$n * (arm$n - 1))
    })
    w <- if (method == "estimated") shares(1 / variance) else stage_weights(method, stages, options)
    return(list(estimate = colSums(w * cells$effect), se = sqrt(colSums(w^2 * variance))))
  }
  if (method == "wls_oracle") {
    known <- list(options$known_sd_control, options$known_sd_treatment)
    return(cell_regression(cells, lapply(known, function(sd) for_stages(sd, stages)^2)))
  }
  ols <- cell_regression(cells, list(1, 1))
  if (method == "ols") {
    return(ols)
  }
  size <- over_arms(cells$arms, function(arm) arm$n)
  cell_regression(cells, lapply(cells$arms, function(arm) {
    squares <- arm$ss / arm$n + (ols$misfit * (1 - arm$n / size))^2
    replace(squares, squares < 1e-24 * max(squares), 0)
  }))
}
