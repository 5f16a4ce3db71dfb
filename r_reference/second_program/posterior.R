# The posterior of an effect, from a normal prior and a normal likelihood.

# A score fit has the normal likelihood whose z at the null is its own. A point of that posterior
# is then the effect at which the score has the z that the normal likelihood has there.
posterior_figures <- function(fit, options) {
  null <- null_value(options)
  se <- fit$se
  centre <- fit$estimate
  as_effect <- identity
  if (!is.null(fit$score)) {
    se <- score_se(fit$score, null)
    if (!isTRUE(se > 0 && se < Inf)) se <- 1
    centre <- null + se * score_z(fit$score, null)
    as_effect <- function(x) if (x == null) x else score_bound(fit$score, (centre - x) / se, null)
  }
  prior <- 0
  if (length(options$prior_mean)) {
    prior <- if (is_ratio(options)) log(options$prior_mean) else options$prior_mean
  }
  weights <- 1 / c(se, options$prior_sd %or% Inf)^2
  mean <- weighted.mean(c(centre, prior), weights)
  sd <- 1 / sqrt(sum(weights))
  points <- natural_scale(options)(vapply(qnorm(c(0.5, 0.025, 0.975), mean, sd), as_effect, 1))
  data.frame(
    posterior_probability = pnorm(null, mean, sd, lower.tail = options$alternative == "less"),
    posterior_median = points[1], credible_lower = points[2], credible_upper = points[3]
  )
}

with_posterior <- function(results, fits, options) {
  if (options$posterior) cbind(results, stack_rows(fits, posterior_figures, options)) else results
}
