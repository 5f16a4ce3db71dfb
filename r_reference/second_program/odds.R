# Proportional odds, of which the logistic model is the case of two categories.

# 0 for a patient who informs the fit; -1 or 1 for one whose linear predictor is infinite.
separated <- function(patients) {
  side <- numeric(nrow(patients))
  groups <- c(list(patients$unit), categories_of(patients))
  repeat {
    before <- side
    for (group in groups) {
      left <- side == 0
      if (length(unique(patients$y[left])) < 2) stop("the outcome does not vary", call. = FALSE)
      ends <- range(patients$y[left])
      side[left & !group %in% group[left & patients$y > ends[1]]] <- -1
      side[left & !group %in% group[left & patients$y < ends[2]]] <- 1
    }
    if (identical(side, before)) break
  }
  side
}

# logit P(grade > k) = the unit's intercept + x b - cut k, where cut 1 is 0. The parameters are
# b, the other cuts and the intercepts. The chance F(u) - F(l) is F(u) F(-l) (1 - exp(l - u)).
odds_likelihood <- function(grade, x, unit) {
  free_cuts <- seq_len(max(grade) - 1)[-1]
  upper <- cbind(-x, outer(grade, free_cuts, "=="))
  lower <- cbind(-x, outer(grade - 1, free_cuts, "=="))
  shared <- seq_len(ncol(upper))
  function(parameters) {
    cuts <- c(-Inf, 0, parameters[ncol(x) + seq_along(free_cuts)], Inf)
    if (is.unsorted(cuts, strictly = TRUE)) stop("the cut points cross", call. = FALSE)
    predictor <- drop(x %*% parameters[seq_len(ncol(x))]) + parameters[ncol(upper) + unit]
    u <- cuts[grade + 1] - predictor
    l <- cuts[grade] - predictor
    gap <- 1 / expm1(u - l)
    by_unit <- rowsum(cbind(plogis(l) - plogis(-u), dlogis(u) + dlogis(l)), unit)
    cross <- -rowsum(dlogis(u) * upper + dlogis(l) * lower, unit)
    score <- colSums((plogis(-u) + gap) * upper - (plogis(l) + gap) * lower)
    information <- crossprod(upper, dlogis(u) * upper) + crossprod(lower, dlogis(l) * lower) +
      crossprod(sqrt(gap * (1 + gap)) * (upper - lower))
    covariance <- inverse(information - crossprod(cross, cross / by_unit[, 2]))
    step <- covariance %*% (score - crossprod(cross, by_unit[, 1] / by_unit[, 2]))
    list(
      loglik = sum(plogis(u, log.p = TRUE) + plogis(-l, log.p = TRUE) - log1p(gap)),
      step = c(step[shared], (by_unit[, 1] - cross %*% step) / by_unit[, 2]),
      scores = function() {
        own <- (plogis(-u) + gap) * upper - (plogis(l) + gap) * lower
        own - (plogis(l) - plogis(-u)) * (cross / by_unit[, 2])[unit, , drop = FALSE]
      },
      covariance = covariance, predictor = predictor, cuts = cuts[is.finite(cuts)]
    )
  }
}

# `predictor` is each patient's under their own arm, and `grades` are the outcomes in the fit.
odds_model <- function(patients, with_arm = TRUE) {
  side <- separated(patients)
  part <- patients[side == 0, ]
  grades <- sort(unique(part$y))
  grade <- match(part$y, grades)
  unit <- match(part$unit, unique(part$unit))
  x <- model_design(part, with_arm)
  cuts <- qlogis(cumsum(tabulate(grade))[-length(grades)] / length(grade))
  start <- c(numeric(ncol(x)), cuts[-1] - cuts[1], rep(-cuts[1], max(unit)))
  fit <- maximise(start, odds_likelihood(grade, x, unit))
  list(
    effect = fit$coefficients[[1]], variance = fit$covariance[1], cuts = fit$cuts, grades = grades,
    loglik = fit$loglik, robust = if (with_arm) sum((fit$scores() %*% fit$covariance[, 1])^2),
    predictor = replace(side * Inf, side == 0, fit$predictor)
  )
}

standardised_fit <- function(patients, measure) {
  model <- odds_model(patients)
  risks <- plogis(model$predictor + model$effect * outer(-patients$treated, 0:1, "+"))
  arm <- patients$treated + 1
  unit <- as.integer(patients$unit)
  cell <- 2 * (unit - 1) + arm
  in_unit <- tabulate(unit)[unit]
  in_cell <- tabulate(cell)[cell]
  residual <- (patients$y - risks[cbind(seq_along(arm), arm)]) * in_unit / in_cell
  risk <- colMeans(risks) + c(rowsum(residual, arm)) / length(arm)
  if (measure == "rr" && any(risk <= 0)) stop("a risk is not above 0", call. = FALSE)
  slope <- c(-1, 1) / if (measure == "rr") risk else 1
  spread <- centred(risks %*% slope + slope[arm] * residual, cell)^2 * in_cell / (in_cell - 1)
  rate <- ave(patients$y, unit)
  alone <- (slope[arm] * in_unit)^2 * rate * (1 - rate) * in_unit / (in_unit - 1)
  variance <- sum(ifelse(in_cell == 1, alone, spread)) / length(arm)^2
  normal_fit(diff(if (measure == "rr") log(risk) else risk), variance)
}
