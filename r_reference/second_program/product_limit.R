# An arm's weighted curve, with the infinitesimal jackknife's SE and log-log limits; its median;
# and its values at landmarks.

# At each time, the sum over the patients of weight^2 * u * v. Each of u and v has a value `ended`
# for each patient from their own time on, and a value `open` at each time for those still followed.
influence_products <- function(u, v, own, step) {
  by_time <- function(values) unname(rowsum(values, step)[, 1])
  followed <- c(rev(cumsum(rev(by_time(own$weight^2))))[-1], 0)
  cumsum(by_time(own$weight^2 * u$ended * v$ended)) + followed * u$open * v$open
}

product_limit <- function(own, competing) {
  times <- sort(unique(own$y))
  step <- match(own$y, times)
  at_times <- function(values) unname(rowsum(as.numeric(values), step)[, 1])
  at_risk <- rev(cumsum(rev(at_times(own$weight))))
  hazard <- function(counts) at_times(own$weight * counts) / at_risk
  # The derivative, in a patient's weight, of the sum over time of slope * hazard(counts).
  influence <- function(counts, slope) {
    open <- -cumsum(slope * hazard(counts) / at_risk)
    list(open = open, ended = open[step] + counts * (slope / at_risk)[step])
  }
  products <- function(u, v) influence_products(u, v, own, step)
  any_event <- own$event != 0
  free <- cumprod(1 - hazard(any_event))
  growth <- ifelse(free > 0, 1 / (1 - hazard(any_event)), 0)
  overall <- influence(any_event, growth)
  if (competing) {
    before <- c(1, head(free, -1))
    y <- cumsum(before * hazard(own$event == 1))
    if (!any(own$event == 2)) y[free == 0] <- 1
    direct <- Map(`+`, influence(own$event == 1, before), influence(any_event, y * growth))
    variance <- products(direct, direct) - 2 * y * products(direct, overall) +
      y^2 * products(overall, overall)
  } else {
    y <- free
    variance <- y^2 * products(overall, overall)
  }
  inside <- y > 0 & y < 1
  se <- sqrt(pmax(variance, 0)) * inside
  power <- ifelse(inside, exp(qnorm(0.975) * se / abs(y * log(y))), NA)
  limit <- function(power) c(NA, ifelse(inside, y^power, NA))
  data.frame(
    x = c(0, times), y = c(1 - competing, y), se = c(0, se),
    censored = c(FALSE, at_times(!any_event) > 0), lower = limit(power), upper = limit(1 / power)
  )
}

# When `gone` reaches one half. If it stays just there, the middle of its stay, if that ends.
half_time <- function(gone, x) {
  from <- x[which(gone > 0.5 - 1.5e-8)[1]]
  mean(c(from, x[which(gone > 0.5 + 1.5e-8)[1]]), na.rm = !is.na(from))
}

curve_figures <- function(own, options) {
  competing <- length(options$competing) > 0
  curve <- product_limit(own, competing)
  gone <- if (competing) curve[c("y", "upper", "lower")] else 1 - curve[c("y", "lower", "upper")]
  halves <- vapply(gone, half_time, 1, curve$x)
  times <- sort(unique(as.numeric(options$landmark)))
  unknown <- times > max(curve$x) & curve$censored[nrow(curve)]
  found <- curve[replace(findInterval(times, curve$x), unknown, NA), ]
  data.frame(
    quantity = c("median", rep(if (competing) "incidence" else "survival", length(times))),
    time = c(NA, times), estimate = c(halves[[1]], found$y), se = c(NA, found$se),
    ci_lower = c(halves[[2]], found$lower), ci_upper = c(halves[[3]], found$upper)
  )
}

survival_figures <- function(patients, options) {
  rows <- each_arm(patients, function(own) curve_figures(own, options))
  rbind(
    data.frame(treated = as.numeric(rows$arm == "treatment"), rows[names(rows) != "arm"]),
    if (is_rmst(options)) restricted_figures(patients, options)
  )
}
