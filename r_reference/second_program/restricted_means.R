# --measure rmst: the area under each cell's Kaplan-Meier curve, up to the horizon.

is_rmst <- function(options) {
  options$endpoint == "survival" && identical(options$measure, "rmst")
}

restricted_mean <- function(cell, horizon) {
  last <- max(cell$y)
  if (horizon > last * (1 + 1e-9) && any(cell$y == last & cell$event == 0)) {
    stop("the horizon is past the follow-up of a cell that is still at risk", call. = FALSE)
  }
  table <- life_table(cell$y, cell$event * (cell$y < horizon), 0 * cell$y)$control
  times <- sort(unique(cell$y[cell$event == 1 & cell$y < horizon]))
  spared <- table$at_risk - table$events
  strips <- cumprod(spared / table$at_risk) * diff(c(times, horizon))
  terms <- rev(cumsum(rev(strips)))^2 * table$events / table$at_risk / spared
  c(n = nrow(cell), mean = min(times, horizon) + sum(strips), variance = sum(terms[spared > 0]))
}

# For the controls and the treated, a row for each unit. With several units, a cell of under 20 has
# its variance raised by n / (n - 1), and a cell of one its squared distance from its arm's mean.
restricted_cells <- function(patients, options) {
  if (!any(patients$event == 1 & patients$y < options$horizon)) {
    stop("there is no event before the horizon", call. = FALSE)
  }
  arms <- lapply(split(patients[c("y", "event", "unit")], patients$treated), function(own) {
    data.frame(t(vapply(split(own, own$unit), restricted_mean, numeric(3), options$horizon)))
  })
  weight <- prop.table(1 / (1 / arms[[1]]$n + 1 / arms[[2]]$n))
  lapply(arms, function(cells) {
    small <- nrow(cells) > 1 & cells$n < 20
    cells$variance[small] <- ifelse(
      cells$n == 1, (cells$mean - sum(weight * cells$mean))^2, cells$variance / (1 - 1 / cells$n)
    )[small]
    cbind(cells, weight = weight)
  })
}

restricted_effects <- function(patients, options) {
  arms <- restricted_cells(patients, options)
  rbind(
    effect = arms[[2]]$mean - arms[[1]]$mean, variance = arms[[1]]$variance + arms[[2]]$variance,
    control = arms[[1]]$variance, df = Inf
  )
}

# `spread` is, for each patient, their cell's part of the variance times its size.
restricted_fit <- function(patients, options) {
  arms <- restricted_cells(patients, options)
  each <- function(f) do.call(cbind, lapply(arms, f))
  means <- colSums(each(function(cells) cells$weight * cells$mean))
  parts <- each(function(cells) cells$weight^2 * cells$variance)
  own <- cbind(as.integer(patients$unit), patients$treated + 1)
  c(normal_fit(means[[2]] - means[[1]], sum(parts)), list(
    weights = arms[[1]]$weight, spread = (parts * each(function(cells) cells$n))[own]
  ))
}

restricted_figures <- function(patients, options) {
  stack_rows(0:1, function(treated) {
    cells <- restricted_cells(patients, options)[[treated + 1]]
    centre <- sum(cells$weight * cells$mean)
    se <- sqrt(sum(cells$weight^2 * cells$variance))
    data.frame(
      treated = treated, quantity = "rmst", time = options$horizon, estimate = centre, se = se,
      ci_lower = centre + se * qnorm(0.025), ci_upper = centre + se * qnorm(0.975)
    )
  })
}

restricted_refusals <- function(options) {
  others <- c(options$covariate, options$competing, options$variance)
  others <- c(others, intersect(options$method, "joint"))
  c(
    "--measure rmst and --horizon go together" = is_rmst(options) != !is.null(options$horizon),
    "rmst does not go with these options" = is_rmst(options) && length(others)
  )
}
