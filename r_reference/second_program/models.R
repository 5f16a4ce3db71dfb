# What the models share, and least squares. A unit's intercept is absorbed by centring within it.

covariates_of <- function(patients) patients[grep("^x", names(patients))]

covariate_matrix <- function(patients) {
  columns <- lapply(covariates_of(patients), function(x) {
    if (is.numeric(x)) x else outer(x, unique(x)[-1], "==")
  })
  do.call(cbind, c(list(matrix(0, nrow(patients), 0)), columns))
}

# A column that is constant within the groups becomes exactly 0.
centred <- function(x, group) {
  first <- match(group, group)
  x <- as.matrix(x)
  x <- x - x[first, , drop = FALSE]
  group <- match(first, unique(first))
  x - (rowsum(x, group) / tabulate(group))[group, , drop = FALSE]
}

# The arm, and then a basis of the covariates that is orthonormal among the `informative` patients.
model_design <- function(patients, with_arm = TRUE, informative = TRUE) {
  whole <- cbind(covariate_matrix(patients), if (with_arm) patients$treated)
  unit <- as.integer(patients$unit)
  found <- qr(centred(whole[informative, , drop = FALSE], unit[informative]))
  kept <- found$pivot[seq_len(found$rank)]
  if (with_arm && !ncol(whole) %in% kept) stop("the covariates determine the arm", call. = FALSE)
  slopes <- seq_len(found$rank - with_arm)
  basis <- whole[, kept[slopes], drop = FALSE]
  if (length(slopes)) {
    basis <- centred(basis, unit) %*% backsolve(found$qr, diag(length(slopes)), length(slopes))
  }
  centred(cbind(if (with_arm) patients$treated, basis * sqrt(nrow(found$qr))), unit)
}

categories_of <- function(patients) Filter(Negate(is.numeric), covariates_of(patients))

# `evaluate` gives the log-likelihood, Newton's step and the covariance, or an error.
maximise <- function(start, evaluate) {
  at <- evaluate(start)
  for (iteration in 1:100) {
    step <- at$step / max(1, abs(at$step) / 4)
    for (halving in 1:30) {
      after <- attempt(evaluate(start + step))
      improved <- !failed(after) && isTRUE(after$loglik >= at$loglik - 1e-11 * (1 + abs(at$loglik)))
      if (improved) break
      step <- step / 2
    }
    # On the way to an infinite coefficient, the likelihood becomes flat.
    if (!improved || max(0, abs(after$covariance)) > 1e9) break
    start <- start + step
    if (max(0, abs(at$step)) < 1e-9) {
      return(c(after, list(coefficients = start)))
    }
    at <- after
  }
  stop("a coefficient is infinite, or the fit does not converge", call. = FALSE)
}

inverse <- function(information) {
  if (length(information)) chol2inv(chol(information)) else information
}

normal_fit <- function(estimate, variance) list(estimate = estimate, se = sqrt(variance), df = Inf)

least_squares_fit <- function(patients, options) {
  design <- model_design(patients)
  y <- drop(centred(patients$y, patients$unit))
  fit <- lm.fit(design, y)
  if (sum(fit$residuals^2) <= 1e-26 * sum(y^2)) stop("the variance is zero", call. = FALSE)
  pull <- backsolve(qr.R(fit$qr), t(qr.Q(fit$qr)))[1, ]
  free <- 1 - 1 / tabulate(patients$unit)[patients$unit] - rowSums(qr.Q(fit$qr)^2)
  exact <- free < 1e-10
  weights <- if (!length(covariates_of(patients))) c(rowsum(pull * patients$treated, patients$unit))
  if (identical(options$variance, "model")) {
    return(c(linear_model(patients, options), list(weights = weights)))
  }
  if (any(abs(pull[exact]) > 1e-8 * max(abs(pull)))) {
    stop("too few patients for the model", call. = FALSE)
  }
  by_arm <- rowsum(cbind(ifelse(exact, 0, pull^2 * fit$residuals^2 / free), free), patients$treated)
  variance <- sum(by_arm[, 1])
  welch <- variance^2 / sum(by_arm[, 1]^2 / by_arm[, 2])
  list(
    estimate = fit$coefficients[[1]], se = sqrt(variance),
    df = if (options$inference == "small-sample") welch else round(sum(free)),
    weights = weights
  )
}

stratified_fit <- function(patients, options) {
  if (options$endpoint == "continuous") {
    return(least_squares_fit(patients, options))
  }
  if (options$endpoint == "binary" && options$measure != "or") {
    if (identical(options$variance, "model")) {
      return(predicted_risks_fit(patients, options))
    }
    weights <- prop.table(tabulate(stage_of(patients, options)))
    return(c(standardised_fit(patients, options$measure), list(weights = weights)))
  }
  model <- switch(options$endpoint, survival = cox_model(patients, options), odds_model(patients))
  sandwich <- identical(options$variance, "robust")
  normal_fit(model$effect, if (sandwich) model$robust else model$variance)
}
