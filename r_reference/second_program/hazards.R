# Cox's model, Fine and Gray's, and the log-rank test. `event` is 1, or 2 for a competing event.

# The censoring times, and the chance of staying uncensored past none, one, ... of them.
censoring_curve <- function(y, event) {
  times <- sort(unique(y[event == 0]))
  censored <- tabulate(match(y[event == 0], times), length(times))
  later <- length(y) - findInterval(times, sort(y))
  list(times = times, staying = cumprod(c(1, later / (later + censored))))
}

# One unit, with its rows in order of time. Each event has a risk set, from which the share
# `gone` of the events tied with it is taken.
risk_sets <- function(rows, patients, ties) {
  y <- patients$y[rows]
  event <- patients$event[rows]
  curve <- censoring_curve(y, event)
  uncensored <- curve$staying[findInterval(y, curve$times, left.open = TRUE) + 1]
  dead <- which(event == 1)
  tie <- match(y[dead], unique(y[dead]))
  tied <- tabulate(tie)[tie]
  list(
    rows = rows, dead = dead, tie = tie, tied = tied, times = y[dead], first = match(y[dead], y),
    gone = (ties == "efron") * (seq_along(tie) - match(tie, tie)) / tied,
    passed = findInterval(y, y[dead]), uncensored = uncensored[dead],
    carried = ifelse(event == 2, 1 / uncensored, 0)
  )
}

# Row i holds the sum of the rows before i; or, from the end, of row i and those after it.
running <- function(x, from_end = FALSE) {
  sums <- matrix(0, nrow(x) + 1, ncol(x))
  rows <- seq_len(nrow(x))
  for (j in seq_len(ncol(x))) {
    if (from_end) sums[rev(rows), j] <- cumsum(rev(x[, j])) else sums[rows + 1, j] <- cumsum(x[, j])
  }
  sums
}

# A unit's log partial likelihood, information, and each patient's part of the score.
partial_likelihood <- function(sets, x, predictor) {
  x <- x[sets$rows, , drop = FALSE]
  predictor <- predictor[sets$rows]
  top <- max(predictor)
  risk <- exp(predictor - top)
  over_ties <- function(values) rowsum(values, sets$tie, reorder = FALSE)[sets$tie, , drop = FALSE]
  terms <- risk * cbind(1, x)
  sums <- running(terms, TRUE)[sets$first, , drop = FALSE] +
    sets$uncensored * running(sets$carried * terms)[sets$first, , drop = FALSE] -
    sets$gone * over_ties(terms[sets$dead, , drop = FALSE])
  average <- sums[, -1, drop = FALSE] / sums[, 1]
  jumps <- cbind(1, average) / sums[, 1]
  exposure <- running(jumps)[sets$passed + 1, , drop = FALSE] +
    sets$carried * running(sets$uncensored * jumps, TRUE)[sets$passed + 1, , drop = FALSE]
  exposure[sets$dead, ] <- exposure[sets$dead, ] - over_ties(sets$gone * jumps)
  scores <- risk * (exposure[, -1, drop = FALSE] - exposure[, 1] * x)
  scores[sets$dead, ] <- scores[sets$dead, ] + x[sets$dead, ] - over_ties(average) / sets$tied
  list(
    loglik = sum(predictor[sets$dead] - top - log(sums[, 1])), score = colSums(scores),
    information = crossprod(x, risk * exposure[, 1] * x) - crossprod(average),
    meat = crossprod(scores), hazard = cumsum(jumps[, 1]) / exp(top)
  )
}

# `hazards` has the event times and the cumulative baseline of each unit that has an event.
cox_model <- function(patients, options, with_arm = TRUE, ties = options$ties) {
  dead <- patients$event == 1
  in_order <- order(patients$y)
  units <- Filter(function(rows) any(dead[rows]), split(in_order, patients$unit[in_order]))
  sets <- lapply(units, risk_sets, patients, ties)
  possible <- Reduce(`&`, lapply(categories_of(patients), function(x) x %in% x[dead]), TRUE)
  at_risk <- unlist(lapply(sets, function(one) one$rows[one$passed > 0 | one$carried > 0]))
  if (!length(at_risk)) stop("there is no event", call. = FALSE)
  x <- model_design(patients, with_arm, seq_along(dead) %in% at_risk & possible)
  fit <- maximise(numeric(ncol(x)), function(beta) {
    predictor <- drop(x %*% beta) + log(possible)
    parts <- lapply(sets, partial_likelihood, x, predictor)
    total <- function(name) Reduce(`+`, lapply(parts, `[[`, name))
    covariance <- inverse(total("information"))
    list(
      loglik = total("loglik"), step = drop(covariance %*% total("score")), covariance = covariance,
      robust = covariance %*% total("meat") %*% covariance, predictor = predictor, parts = parts
    )
  })
  # If every patient's score is 0, the sandwich holds only rounding error.
  robust <- fit$robust[1] * (fit$robust[1] > 1e-20 * fit$covariance[1])
  list(
    effect = fit$coefficients[1], predictor = fit$predictor, loglik = fit$loglik, robust = robust,
    variance = if (length(options$competing)) robust else fit$covariance[1],
    sets = sets, x = x, covariance = fit$covariance,
    hazards = Map(function(one, part) list(times = one$times, sum = part$hazard), sets, fit$parts)
  )
}

# At each event time of one unit, the patients at risk and the events of each arm.
life_table <- function(y, event, treated) {
  times <- sort(unique(y[event == 1]))
  lapply(c(control = 0, treated = 1), function(arm) {
    own <- treated == arm
    list(
      at_risk = sum(own) - as.numeric(findInterval(times, sort(y[own]), left.open = TRUE)),
      events = as.numeric(tabulate(match(y[own & event == 1], times), length(times)))
    )
  })
}

logrank_fit <- function(patients) {
  sums <- rowSums(vapply(split(seq_along(patients$y), patients$unit), function(rows) {
    arms <- life_table(patients$y[rows], patients$event[rows], patients$treated[rows])
    at_risk <- arms$control$at_risk + arms$treated$at_risk
    events <- arms$control$events + arms$treated$events
    share <- arms$treated$at_risk / at_risk
    c(
      sum(arms$treated$events - events * share),
      sum(events * share * (1 - share) * (at_risk - events) / pmax(at_risk - 1, 1))
    )
  }, numeric(2)))
  normal_fit(sums[[1]] / sums[[2]], 1 / sums[[2]])
}
