# Bounds and probabilities of a statistic that is looked at several times. It is standard normal
# under the null, and two looks have the correlation sqrt(clock / later clock).

# Fejer's first rule, with about two points for each `width`.
quadrature <- function(from, to, width) {
  count <- ceiling(3.5 * (to - from) / width) + 20
  angle <- (seq_len(count) - 0.5) * pi / count
  terms <- seq_len(count %/% 2)
  weights <- 1 - 2 * drop(cos(outer(angle, 2 * terms)) %*% (1 / (4 * terms^2 - 1)))
  list(z = (from + to + (to - from) * cos(angle)) / 2, weight = weights * (to - from) / count)
}

# `going` has the chances of z's values on the paths that go on, at its `clock`.
all_paths <- list(z = 0, chance = 1, clock = 0)

next_z <- function(going, clock) {
  list(mean = going$z * sqrt(going$clock / clock), sd = sqrt(1 - going$clock / clock))
}

leaving <- function(going, clock, bound, below = FALSE) {
  z <- next_z(going, clock)
  sum(going$chance * pnorm(bound, z$mean, z$sd, lower.tail = below))
}

staying <- function(going, clock, lower, upper, following) {
  z <- next_z(going, clock)
  from <- max(lower, -10)
  grid <- quadrature(from, max(min(upper, 10), from), min(z$sd, sqrt(following / clock - 1)))
  density <- dnorm(outer(grid$z, z$mean, "-"), sd = z$sd) %*% going$chance
  list(z = grid$z, chance = drop(density) * grid$weight, clock = clock)
}

# A column for each look, with the chance of first leaving there above, and below.
exits <- function(clocks, lower, upper, going = all_paths) {
  chances <- matrix(0, 2, length(clocks))
  for (k in seq_along(clocks)) {
    chances[1, k] <- leaving(going, clocks[k], upper[k])
    chances[2, k] <- leaving(going, clocks[k], lower[k], below = TRUE)
    if (k < length(clocks)) going <- staying(going, clocks[k], lower[k], upper[k], clocks[k + 1])
  }
  chances
}

read_rule <- function(keys) {
  keys <- by_name(keys)
  numbers <- function(key) if (length(keys[[key]])) as_number(unlist(keys[[key]]))
  looks <- numbers("looks")
  each <- function(key, count) if (length(numbers(key))) rep_len(numbers(key), count)
  list(
    looks = looks, futility = each("futility", length(looks) - 1),
    spending = tolower(keys[["spending"]] %or% "obrien"),
    posterior = each("posterior", length(looks)),
    prior_mean = numbers("prior_mean"), precision = 1 / (numbers("prior_sd") %or% Inf)^2
  )
}

planned_look <- function(rule, fraction) which.min(abs(head(rule$looks, -1) - fraction)) %or% 1

futility_at <- function(rule, fraction, final) {
  if (final || fraction < rule$looks[1] / 2) {
    return(-Inf)
  }
  rule$futility[planned_look(rule, fraction)] %or% -Inf
}

alpha_spent <- function(rule, fraction, alpha) {
  if (grepl("brien", rule$spending)) {
    return(2 * pnorm(qnorm(alpha / 2, lower.tail = FALSE) / sqrt(fraction), lower.tail = FALSE))
  }
  if (grepl("pocock", rule$spending)) {
    return(alpha * log(1 + (exp(1) - 1) * fraction))
  }
  gamma <- as_number(rule$spending)
  if (gamma == 0) alpha * fraction else alpha * expm1(-gamma * fraction) / expm1(-gamma)
}

# `test` has alpha, sides, direction (1 or -1), and the null on the estimate's scale.
prior_gain <- function(rule, test) {
  mean <- if (is.null(rule$prior_mean)) 0 else (if (test$ratio) log else identity)(rule$prior_mean)
  test$direction * (mean - test$null)
}

threshold_at <- function(rule, fraction, final) {
  rule$posterior[if (final) length(rule$looks) else planned_look(rule, fraction)]
}

spending_bound <- function(going, clock, share) {
  alone <- min(qnorm(share, lower.tail = FALSE), 30)
  excess <- function(bound) leaving(going, clock, bound) / share - 1
  if (alone == 30 || excess(alone) > -1e-11 || excess(0) < 0) {
    return(alone)
  }
  uniroot(excess, c(0, alone), tol = 1e-12)$root
}

# `looks` has the columns clock, information, fraction and final.
efficacy_bounds <- function(looks, rule, test) {
  if (length(rule$posterior)) {
    needed <- qnorm(mapply(threshold_at, list(rule), looks$fraction, looks$final))
    total <- looks$information + rule$precision
    pull <- prior_gain(rule, test) * rule$precision
    return((needed * sqrt(total) - pull) / sqrt(looks$information))
  }
  alpha <- test$alpha / test$sides
  going <- all_paths
  spent <- 0
  bounds <- numeric()
  for (k in seq_along(looks$clock)) {
    if (grepl("peto", rule$spending) && !looks$final[k]) {
      bounds[k] <- 3
      spent <- spent + leaving(going, looks$clock[k], 3)
    } else {
      allowed <- if (looks$final[k]) alpha else alpha_spent(rule, looks$fraction[k], alpha)
      bounds[k] <- spending_bound(going, looks$clock[k], allowed - spent)
      spent <- allowed
    }
    if (k < length(looks$clock)) {
      lower <- mirrored(bounds[k], test)
      going <- staying(going, looks$clock[k], lower, bounds[k], looks$clock[k + 1])
    }
  }
  bounds
}

mirrored <- function(bounds, test) if (test$sides == 2) -bounds else rep(-Inf, length(bounds))
