# The stratified score test of 2x2 tables, without (cmh) and with (scas) a correction for skewness.
# A `score` has the `events` and `sizes`, each with a row for a unit and the columns control and
# treatment, the `measure`, and `skew`. An effect is a difference, or the log of a ratio.

score_of <- function(events, sizes, measure, method) {
  list(events = unname(events), sizes = unname(sizes), measure = measure, skew = method == "scas")
}

# The risks p, and q = 1 - p, that have this effect, as `place` runs over the real line.
risks_along <- function(place, effect, measure) {
  if (measure == "or") {
    logits <- cbind(place, place + effect, deparse.level = 0)
    return(list(p = plogis(logits), q = plogis(-logits)))
  }
  lowest <- if (measure == "rd") pmax(c(-effect, effect), 0) else c(0, 0)
  width <- if (measure == "rd") rep(1 - abs(effect), 2) else exp(pmin(c(-effect, effect), 0))
  spare <- if (measure == "rd") rev(lowest) else 1 - width
  by_arm <- function(x) rep(x, each = length(place))
  list(
    p = outer(plogis(place), width) + by_arm(lowest),
    q = outer(plogis(-place), width) + by_arm(spare)
  )
}

# By bisection on the sign of the likelihood's slope.
restricted_risks <- function(score, effect) {
  place <- numeric(nrow(score$sizes))
  for (step in 128 / 2^(0:60)) {
    at <- risks_along(place, effect, score$measure)
    excess <- score$events * at$q - (score$sizes - score$events) * at$p
    slope <- rowSums(excess / switch(score$measure, rd = at$p * at$q, rr = at$q, or = 1))
    place <- place + step * sign(slope)
  }
  risks_along(place, effect, score$measure)
}

# The score is a contrast of the observed risks, so its moments follow from the binomial's.
score_moments <- function(score, effect) {
  at <- restricted_risks(score, effect)
  n <- score$sizes
  spread <- at$p * at$q
  each <- switch(score$measure,
    rd = 1, rr = rep(c(exp(effect), 1), each = nrow(n)), or = 1 / spread
  )
  weight <- 1 / rowSums(if (score$measure == "or") each / n else 1 / n)
  contrast <- weight * each * rep(c(-1, 1), each = nrow(n))
  bias <- if (score$measure == "or") (at$p[, 2] - at$p[, 1]) / rowSums(n * spread) else 0
  unbiased <- if (isTRUE(score$expected)) 1 else rowSums(n) / (rowSums(n) - 1)
  observed <- score$events / n
  variance <- sum(unbiased * contrast^2 * spread / n)
  list(
    score = sum(contrast * (observed * at$q - (1 - observed) * at$p)) - sum(weight * bias),
    variance = if (variance > 1e-60) variance else 0,
    third = score$skew * sum(contrast^3 * spread * (at$q - at$p) / n^2),
    slope = sum(weight * if (score$measure == "rr") at$p[, 2] else 1)
  )
}

score_z <- function(score, effect) {
  at <- score_moments(score, effect)
  if (at$variance == 0) {
    return(0)
  }
  gamma <- at$third / at$variance^1.5 / 6
  constant <- at$score / sqrt(at$variance) + gamma
  constant / (0.5 + sqrt(max(0.25 + gamma * constant, 0)))
}

# Where the falling `f` first passes 0, on the way from `start` to the end of the effect's range.
score_root <- function(f, start, measure) {
  side <- sign(f(start))
  end <- side * if (measure == "rd") 1 - 1e-12 else 60
  for (far in if (side != 0) start + (end - start) / 2^(12:0)) {
    if (side * f(far) <= 0) {
      return(uniroot(f, sort(c(start, far)), tol = 1e-14)$root)
    }
    start <- far
  }
  if (side == 0) start else side * if (measure == "rd") 1 else Inf
}

score_estimate <- function(score) {
  pooled <- pooled_tables_effect(score$events, score$sizes, score$measure)[[1]]
  if (score$measure != "or" || !is.finite(pooled)) {
    return(pooled)
  }
  score_root(function(effect) score_moments(score, effect)$score, pooled, "or")
}

# The effect that has this z. None lies beyond a ratio of 0 or infinity.
score_bound <- function(score, z, null) {
  side <- if (score_z(score, null) < z) -1 else 1
  if (score_estimate(score) == side * Inf && side * z < 1e-6) {
    return(side * Inf)
  }
  score_root(function(effect) score_z(score, effect) - z, null, score$measure)
}

score_se <- function(score, effect) {
  if (is.finite(effect)) with(score_moments(score, effect), sqrt(variance) / slope) else Inf
}

score_fit <- function(method, patients, options) {
  by <- list(as.integer(patients$unit), patients$treated)
  sizes <- 1 * tapply(patients$y, by, length)
  score <- score_of(tapply(patients$y, by, sum), sizes, options$measure, method)
  estimate <- score_estimate(score)
  if (is.na(estimate)) stop("the outcomes say nothing of the ratio", call. = FALSE)
  weights <- mantel_haenszel_weights(patients, options)
  list(
    estimate = estimate, se = score_se(score, estimate), df = Inf, score = score,
    weights = if (options$measure != "or" && !anyNA(weights)) weights
  )
}
