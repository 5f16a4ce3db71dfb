# Imputation by conditional means, and the tipping point.

conditional_means <- function(patients, fit, jump) {
  profile <- patients$profile
  means <- function(treated) {
    matrix(visit_design(patients, treated) %*% fit$beta, ncol = ncol(profile), byrow = TRUE)
  }
  own <- means(patients$treated)
  reference <- means(0 * patients$treated)
  predicted <- function(sigma, wanted, given, residuals) {
    if (!length(given)) {
      return(0)
    }
    sigma[wanted, given, drop = FALSE] %*% solve(sigma[given, given], residuals)
  }
  for (i in which(rowSums(is.na(profile)) > 0)) {
    seen <- which(!is.na(profile[i, ]))
    gaps <- which(is.na(profile[i, ]))
    after <- if (jump && patients$treated[i] == 1) gaps[gaps > max(0, seen)]
    profile[i, gaps] <- own[i, gaps] +
      predicted(fit$sigma[[fit$group[i]]], gaps, seen, (profile[i, ] - own[i, ])[seen])
    if (length(after)) {
      before <- seq_len(min(after) - 1)
      profile[i, after] <- reference[i, after] +
        predicted(fit$sigma[[1]], after, before, (profile[i, ] - own[i, ])[before])
    }
  }
  profile
}

# The effect at each visit and at their `weights`; both arms' LS means at these; and the effect of a
# shift of 1 in the treated arm's missing outcomes.
imputed_effects <- function(patients, fit, weights, options) {
  shifted <- patients$treated * is.na(patients$profile[, which.max(weights)])
  completed <- conditional_means(patients, fit, !is.null(options$impute))
  tested <- completed %*% weights
  design <- do.call(cbind, c(subject_terms(patients), list(patients$treated)))
  effects <- unname(lm.fit(design, cbind(completed, tested, shifted))$coefficients[ncol(design), ])
  means <- mean(tested) + effects[length(weights) + 1] * (0:1 - mean(patients$treated))
  append(effects, means, length(weights) + 1)
}

# Outwards from no shift in both directions, to the first change of the conclusion.
tipping_point <- function(fit, level, options) {
  sides <- sides_of(options)
  bound <- qt(level / length(sides), fit$df, lower.tail = FALSE)
  v <- fit$shift$covariance
  excess <- function(shift) {
    se <- sqrt(fit$se^2 + 2 * shift * v[1, 2] * fit$se / sqrt(v[1, 1]) + shift^2 * v[2, 2])
    max(sides * (fit$estimate + shift * fit$shift$slope - null_value(options)) / se) - bound
  }
  steps <- c(0, fit$se * 1.02^(-300:800))
  found <- vapply(c(-1, 1), function(direction) {
    changed <- match(TRUE, (vapply(direction * steps, excess, 1) > 0) != (excess(0) > 0))
    if (is.na(changed)) Inf else uniroot(excess, direction * steps[changed - 0:1], tol = 1e-14)$root
  }, 1)
  if (all(is.infinite(found))) NA_real_ else found[which.min(abs(found))]
}
