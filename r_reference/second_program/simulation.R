# simulate_scenario(): a scenario's file in, the mean and SD over trials of each figure out.
# Whatever differs between trials is a vector, or a matrix with a row for each trial.

simulated_keys <- c(
  "schema", "name", "endpoint", "measure", "theta", "alpha", "alternative", "margin", "delay",
  "distribution", "df", "sdlog", "visits", "correlation", "dropout", "follow_up", "dropout_hazard",
  "stage", "stages", "n_control", "n_treatment", "sd_control", "sd_treatment", "control_mean",
  "drift", "weight", "design_sd_control", "design_sd_treatment", "duration", "enrolled",
  "control_rate", "control_hazard", "control_probabilities", "grid", "schedule", "accrual",
  "allocation", "treatment", "arm", "arms", "open", "close", "ratio", "sd", "waiting", "monitoring",
  "looks", "spending", "futility", "posterior", "prior_mean", "prior_sd", "efficacy", "harm",
  "futility_effect", "futility_spending", "power", "benefit", "family"
)
simulated_methods <- list(
  continuous = c(
    "direct", "iptw", "design", "estimated", "oracle", "ols", "wls", "wls_oracle", "moderated",
    "stratified"
  ),
  binary = c("direct", "iptw", "design", "estimated", "oracle", "mh"),
  survival = c("direct", "iptw", "design", "estimated", "oracle", "stratified", "logrank"),
  ordinal = "stratified", visits = "stratified"
)

not_simulated <- function(...) signal("not_simulated", ...)

every_key <- function(value) {
  if (is.list(value)) c(option_name(names(value)), unlist(lapply(value, every_key)))
}

# What scenario_designs() leaves out: the outcome's model, and each stage's mean and categories.
outcome_model <- function(keys, point, count) {
  value <- function(key) point[[key]] %or% keys[[key]]
  given <- as_tables(keys[["stage"]] %or% keys[["stages"]]) %or% rep(list(list()), count)
  in_stages <- function(key) {
    lapply(given, function(own) {
      as_number(unlist(point[[key]] %or% own[[key]] %or% keys[[key]] %or% "0"))
    })
  }
  means <- unlist(in_stages("control_mean"))
  model <- list(
    kind = if (length(value("visits"))) "visits" else folded(value("endpoint") %or% "continuous"),
    distribution = folded(value("distribution") %or% "normal"),
    df = key_number(value("df"), 5), sdlog = key_number(value("sdlog"), 1),
    visits = key_number(value("visits")), correlation = key_number(value("correlation")),
    dropout = key_number(value("dropout"), 0),
    stages = cbind(stage_values(given, keys, point), mean = means - means[1]),
    chances = in_stages("control_probabilities")
  )
  if (!model$distribution %in% c("normal", "t", "lognormal")) {
    not_simulated("it has no distribution '", model$distribution, "'")
  }
  model
}

# With its test, and the true effect on the estimate's scale.
simulated_design <- function(design, keys, point, model) {
  if (model$kind == "ordinal") {
    design[c("measure", "ratio")] <- list("or", TRUE)
    design$null <- key_number(point[["margin"]] %or% keys[["margin"]], 1)
  }
  design$effect <- on_scale(design, design$theta)
  design$test <- list(
    alpha = design$alpha, sides = length(sides_of(design)), direction = sides_of(design)[1],
    null = on_scale(design, design$null), ratio = design$ratio
  )
  design
}

# The figures of an arm's trials, of which some may have no estimate.
arm_figures <- function(design, estimate, rejected, missed) {
  error <- estimate - design$effect
  list(
    theta = design$theta, rejection_rate = rejected, failure_rate = is.na(error), bias = error,
    mse = error^2, coverage = replace(!missed, is.na(error), NA)
  )
}

# Sums that add up over batches of trials.
figure_sums <- function(figures, table, arm, method, look = 0) {
  total <- function(power) vapply(figures, function(x) sum(as.numeric(x[!is.na(x)])^power), 1)
  data.frame(
    table, arm, method, look, quantity = names(figures), trials = total(0), first = total(1),
    second = total(2), row.names = NULL
  )
}

# One comparison with one analysis. All methods see the same trials.
fixed_trials <- function(design, model, methods, trials) {
  units <- (if (model$kind == "survival") followed_units else drawn_units)(design, model, trials)
  stack_rows(methods, function(method) {
    fit <- simulated_fit(method, units, design, model)
    rejects <- function(effect) {
      tail_area((fit$estimate - effect) / fit$se, fit$df, design$alternative) <= design$alpha
    }
    figures <- arm_figures(
      design, fit$estimate, rejects(design$test$null) %in% TRUE, rejects(design$effect)
    )
    if (model$kind == "survival") figures$expected_events <- fit$amount
    figure_sums(figures, "results", design[["arm"]] %or% "", method)
  })
}

point_trials <- function(keys, point, sizes, methods, trials, batch) {
  if (length(unknown <- setdiff(every_key(keys), simulated_keys))) {
    not_simulated("it does not know the key '", unknown[1], "'")
  }
  schedule <- if (length(keys[["schedule"]])) by_name(keys[["schedule"]])
  keys$grid <- lapply(point, list)
  keys$schedule <- schedule[names(schedule) != "treatment"]
  designs <- scenario_designs(keys, list(sizes))
  count <- max(designs[[1]]$stages$number, designs[[1]]$schedule$stage)
  model <- outcome_model(keys, point, count)
  designs <- lapply(designs, simulated_design, keys, point, model)
  methods <- intersect(methods, simulated_methods[[model$kind]])
  shown <- vapply(designs, function(design) {
    is.null(schedule[["treatment"]]) || design[["arm"]] == trimmed(schedule[["treatment"]])
  }, NA)
  batches <- lapply(diff(unique(c(seq(0, trials, batch), trials))), function(size) {
    if (is.null(designs[[1]]$rule)) {
      return(stack_rows(designs[shown], fixed_trials, model, methods, size))
    }
    platform <- platform_of(designs, model, schedule, point)
    stack_rows(methods, function(one) monitored_trials(c(platform, method = one), shown, size))
  })
  sums <- batches[[1]]
  added <- c("trials", "first", "second")
  for (one in batches[-1]) sums[added] <- sums[added] + one[added]
  mean <- sums$first / sums$trials
  variance <- pmax(sums$second / sums$trials - mean^2, 0)
  list(methods = methods, figures = c(sums[setdiff(names(sums), added[-1])], list(
    mean = mean, sd = sqrt(variance)
  )))
}

# The grid's `point`, counted from 1, of the file at `path` if R can read it, and else of `text`.
# `sizes` are the other program's, for rounded().
simulate_scenario <- function(path, text, point, sizes, methods, trials, batch, seed) {
  keys <- if (!is.null(path)) attempt(parse_toml(file_text(path)))
  unread <- if (failed(keys)) conditionMessage(keys)
  if (is.null(keys) || failed(keys)) keys <- parse_toml(text)
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  point <- grid_points(by_name(keys[["grid"]]))[[point]]
  found <- tryCatch(
    point_trials(keys, point, sizes, methods, trials, batch),
    not_simulated = function(e) list(not_simulated = conditionMessage(e))
  )
  c(found, list(unread = unread))
}
