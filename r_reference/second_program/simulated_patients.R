# Simulated patients. A cell has their number `n`, and for each trial the `sums` that say all of
# their outcomes, and that add up when more patients come. A unit is a control and a treated cell.

standard_noise <- function(count, model) {
  switch(model$distribution,
    normal = rnorm(count),
    t = rt(count, model$df) / sqrt(model$df / (model$df - 2)),
    lognormal = (rlnorm(count, -model$sdlog^2 / 2, model$sdlog) - 1) / sqrt(exp(model$sdlog^2) - 1)
  )
}

# The sum and the sum of squares. `place()` gives each patient's place in the stage, from 0 to 1.
continuous_sums <- function(n, trials, model, stage, effect, sd, place) {
  mean <- stage$mean + effect
  if (model$distribution == "normal" && stage$drift == 0) {
    total <- rnorm(trials, n * mean, sd * sqrt(n))
    return(cbind(total, total^2 / n + sd^2 * rchisq(trials, n - 1)))
  }
  y <- matrix(mean + sd * standard_noise(trials * n, model), trials)
  if (stage$drift != 0) y <- y + stage$drift * (place() - 0.5)
  cbind(rowSums(y), rowSums(y^2))
}

# For each visit, among those who reach it: the products of 1 and the outcomes up to that visit.
visit_sums <- function(n, trials, model, stage, effect, sd) {
  size <- model$visits + 1
  y <- list(matrix(1, trials, n))
  stays <- y[[1]]
  noise <- rnorm(trials * n)
  sums <- array(0, c(trials, size, size, model$visits))
  for (visit in seq_len(model$visits)) {
    if (visit > 1) {
      stays <- stays * (runif(trials * n) >= model$dropout)
      noise <- rnorm(trials * n, model$correlation * noise, sqrt(1 - model$correlation^2))
    }
    y[[visit + 1]] <- stage$mean + effect * visit / model$visits + sd * noise
    for (i in seq_along(y)) {
      seen <- stays * y[[i]]
      for (j in seq_len(i)) sums[, i, j, visit] <- sums[, j, i, visit] <- rowSums(seen * y[[j]])
    }
  }
  matrix(sums, trials)
}

category_counts <- function(n, trials, model, number, effect) {
  chances <- model$chances[[number]]
  above <- plogis(qlogis(pmax(1 - head(cumsum(chances), -1), 0)) + effect)
  lacking <- numeric(max(lengths(model$chances)) - length(chances))
  t(rmultinom(trials, n, c(-diff(c(1, above, 0)), lacking)))
}

# `design` is the arm's, or NULL for the control.
drawn_cell <- function(n, trials, model, number, design, sd, place) {
  stage <- lapply(model$stages, `[`, number)
  effect <- design[["effect"]] %or% 0
  list(n = n, sums = switch(model$kind,
    continuous = continuous_sums(n, trials, model, stage, effect, sd, place),
    visits = visit_sums(n, trials, model, stage, effect, sd),
    ordinal = category_counts(n, trials, model, number, effect),
    binary = cbind(as.numeric(
      rbinom(trials, n, if (is.null(design)) stage$control_rate else true_risks(design, stage)[2])
    ))
  ))
}

# The units of a comparison with its planned sizes. Patients come evenly, in a random order.
drawn_units <- function(design, model, trials) {
  lapply(split(design$stages, design$stages$number), function(stage) {
    n <- stage$n_control + stage$n_treatment
    places <- if (stage$drift != 0) {
      shuffled <- order(rep(seq_len(trials), each = n), runif(trials * n))
      t(matrix(((shuffled - 1) %% n + 0.5) / n, n))
    }
    cell <- function(n, before, arm, sd) {
      drawn_cell(n, trials, model, stage$number, arm, sd, function() places[, before + seq_len(n)])
    }
    list(
      cell(stage$n_control, 0, NULL, stage$sd_control),
      cell(stage$n_treatment, stage$n_control, design, stage$sd_treatment)
    )
  })
}

# For survival, a unit has its patients' `entry`, and a column of times and events for each trial.
followed_units <- function(design, model, trials) {
  lapply(split(design$stages, design$stages$number), function(stage) {
    n <- c(stage$n_control, stage$n_treatment)
    hazard <- stage$control_hazard * rep(c(1, design$theta), n)
    event <- matrix(rexp(sum(n) * trials, hazard), sum(n))
    dropout <- if (design$dropout > 0) rexp(length(event), design$dropout) else Inf
    list(
      treated = rep(0:1, n), time = pmin(event, dropout), event = event < dropout,
      entry = stage$start + (stage$end - stage$start) * (sequence(n) - 0.5) / rep(n, n)
    )
  })
}
