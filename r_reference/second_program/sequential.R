# The rule of interim looks, and its bounds. `test` has alpha, sides, direction (1 or -1), whether
# the effect is a ratio, and the null on the estimate's scale.

test_terms <- function(options) {
  list(
    alpha = options$alpha, sides = length(sides_of(options)), direction = sides_of(options)[1],
    null = null_value(options), ratio = is_ratio(options), risks = options$endpoint == "binary"
  )
}

read_rule <- function(keys) {
  keys <- by_name(keys)
  numbers <- function(key) if (length(keys[[key]])) as_number(unlist(keys[[key]]))
  word <- function(key) if (length(keys[[key]])) tolower(trimws(keys[[key]]))
  looks <- numbers("looks")
  each <- function(key, count) if (length(numbers(key))) rep_len(numbers(key), count)
  list(
    looks = looks, futility = each("futility", length(looks) - 1),
    spending = word("spending") %or% "obrien", efficacy = each("efficacy", length(looks)),
    posterior = each("posterior", length(looks)),
    prior_mean = numbers("prior_mean"), precision = 1 / (numbers("prior_sd") %or% Inf)^2,
    effects = each("futility_effect", length(looks) - 1),
    beta_spending = word("futility_spending"), power = numbers("power"),
    harm = each("harm", length(looks)), benefit = word("benefit"), family = numbers("family"),
    drifts = new.env()
  )
}

# With the direction that `benefit` gives to a two-sided test, and an arm's own share of alpha.
arm_test <- function(rule, test, succeeded = 0) {
  if (test$sides == 2 && identical(rule$benefit, "lower")) test$direction <- -1
  if (length(rule$family)) test$alpha <- test$alpha / (rule$family - succeeded)
  test
}

planned_look <- function(rule, fraction, final = FALSE) {
  if (final) length(rule$looks) else which.min(abs(head(rule$looks, -1) - fraction)) %or% 1
}

unplanned <- function(rule, fraction) length(rule$looks) == 1 || fraction < rule$looks[1] / 2

spent_by <- function(spending, fraction, total) {
  if (grepl("brien", spending)) {
    return(2 * pnorm(qnorm(total / 2, lower.tail = FALSE) / sqrt(fraction), lower.tail = FALSE))
  }
  if (grepl("pocock", spending)) {
    return(total * log(1 + (exp(1) - 1) * fraction))
  }
  gamma <- as_number(spending)
  if (gamma == 0) total * fraction else total * expm1(-gamma * fraction) / expm1(-gamma)
}

prior_gain <- function(rule, test) {
  mean <- if (is.null(rule$prior_mean)) 0 else (if (test$ratio) log else identity)(rule$prior_mean)
  test$direction * (mean - test$null)
}

threshold_at <- function(rule, fraction, final) rule$posterior[planned_look(rule, fraction, final)]

spending_bound <- function(going, clock, share) {
  if (share < 0) {
    return(Inf)
  }
  alone <- min(qnorm(share, lower.tail = FALSE), 30)
  excess <- function(bound) leaving(going, clock, bound) / share - 1
  if (alone == 30 || excess(alone) > -1e-11 || excess(0) < 0) {
    return(alone)
  }
  uniroot(excess, c(0, alone), tol = 1e-12)$root
}

bound_at <- function(look, going, spent, rule, test) {
  alpha <- test$alpha / test$sides
  if (length(rule$posterior)) {
    needed <- qnorm(threshold_at(rule, look$fraction, look$final))
    pull <- prior_gain(rule, test) * rule$precision
    (needed * sqrt(look$information + rule$precision) - pull) / sqrt(look$information)
  } else if (length(rule$efficacy)) {
    none <- !look$final && unplanned(rule, look$fraction)
    if (none) Inf else rule$efficacy[planned_look(rule, look$fraction, look$final)]
  } else if (look$final) {
    spending_bound(going, look$clock, alpha - spent)
  } else if (grepl("peto|none", rule$spending)) {
    if (rule$spending == "none") Inf else 3
  } else {
    spending_bound(going, look$clock, spent_by(rule$spending, look$fraction, alpha) - spent)
  }
}

# `looks` has the columns clock, information, fraction and final, and `test` is the arm's own.
# The first looks keep the bounds `used`.
efficacy_bounds <- function(looks, rule, test, used = numeric()) {
  going <- all_paths
  spent <- 0
  bounds <- used
  for (k in seq_along(looks$clock)) {
    if (k > length(used)) bounds[k] <- bound_at(lapply(looks, `[`, k), going, spent, rule, test)
    spent <- spent + leaving(going, looks$clock[k], bounds[k])
    if (k < length(looks$clock)) {
      lower <- mirrored(bounds[k], test)
      going <- staying(going, looks$clock[k], lower, bounds[k], looks$clock[k + 1])
    }
  }
  bounds
}

mirrored <- function(bounds, test) if (test$sides == 2) -bounds else rep(-Inf, length(bounds))

alpha_by_look <- function(clocks, bounds, test) {
  test$sides * cumsum(exits(clocks, mirrored(bounds, test), bounds)[1, ])
}

harm_at <- function(rule, test, bound, fraction, final) {
  if (test$sides == 2 && length(rule$benefit)) {
    return(-bound)
  }
  rule$harm[planned_look(rule, fraction, final)] %or% -Inf
}

# Bounds that spend beta where z has the mean drift * sqrt(fraction), and the power that is left.
beta_bounds <- function(rule, fractions, upper, drift) {
  centre <- drift * sqrt(fractions)
  spent <- vapply(fractions, spent_by, 1, spending = rule$beta_spending, 1 - rule$power)
  shares <- diff(c(0, spent))
  going <- all_paths
  lower <- pmin(upper - centre, 10)
  power <- 0
  for (k in seq_along(fractions)) {
    top <- lower[k]
    excess <- function(bound) leaving(going, fractions[k], bound, below = TRUE) / shares[k] - 1
    alone <- max(qnorm(shares[k]), -30)
    if (alone == -30 || excess(alone) > -1e-11) {
      lower[k] <- min(alone, top)
    } else if (excess(top) > 0) {
      lower[k] <- uniroot(excess, c(alone, top), tol = 1e-12)$root
    }
    power <- power + leaving(going, fractions[k], upper[k] - centre[k])
    if (k < length(fractions)) {
      going <- staying(going, fractions[k], lower[k], top, fractions[k + 1])
    }
  }
  list(bounds = lower + centre, power = power)
}

# The z below which an interim look at the last of `fractions` is futile, unless that goes by the
# effect. `test` is the plan's, with the whole of alpha.
futility_at <- function(rule, test, fractions) {
  now <- tail(fractions, 1)
  if (is.null(rule$power)) {
    return(if (unplanned(rule, now)) -Inf else rule$futility[planned_look(rule, now)] %or% -Inf)
  }
  by_fractions <- function(t) {
    looks <- data.frame(clock = t, information = t, fraction = t, final = t == 1)
    efficacy_bounds(looks, rule, arm_test(rule, test))
  }
  planned <- by_fractions(rule$looks)
  surplus <- function(drift) beta_bounds(rule, rule$looks, planned, drift)$power - rule$power
  key <- paste(test$alpha, test$sides)
  drift <- rule$drifts[[key]] %or% uniroot(surplus, c(1, 6), extendInt = "upX", tol = 1e-10)$root
  assign(key, drift, rule$drifts)
  kept <- now
  for (one in rev(head(fractions, -1))) if (1.001 * one <= kept[1]) kept <- c(one, kept)
  tail(beta_bounds(rule, kept, by_fractions(kept), drift)$bounds, 1)
}

# The effect that an interim look's estimate must reach, on the estimate's scale; NA if none.
futile_effect <- function(rule, test, fraction) {
  if (is.null(rule$effects) || unplanned(rule, fraction)) {
    return(NA)
  }
  (if (test$ratio) log else identity)(rule$effects[planned_look(rule, fraction)])
}
