# The chances that a statistic crosses bounds at several looks. It is standard normal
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
