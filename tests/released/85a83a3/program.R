# A user's R program, written against release 85a83a3. saved.rds holds what results() gave there.

results <- function() {
  trial <- read.csv("trial.csv")
  analyse <- function(...) {
    suppressWarnings(ptbridge::pt_analyze(trial, arm = "arm", control = "Placebo", ...))
  }
  design <- ptbridge::pt_scenario(
    theta = 0.5, sd_control = 1, sd_treatment = 2,
    stages = data.frame(n_control = 50, n_treatment = c(50, 25))
  )
  fit <- analyse(outcome = "y", stage = "stage", method = c("iptw", "estimated"))
  list(
    design = design,
    continuous = fit,
    binary = analyse(
      outcome = "resp", date = "date", windows = read.csv("windows.csv"),
      eligible = c(B = "fit_b"), endpoint = "binary", event = "yes", measure = "or", method = "mh"
    ),
    survival = analyse(outcome = "weeks", stage = "stage", endpoint = "survival", censor = "cnsr"),
    summaries = suppressWarnings(
      ptbridge::pt_analyze_summaries(read.csv("summaries.csv"), control = "Placebo")
    ),
    simulation = ptbridge::pt_simulate(design, iterations = 1000, seed = 2),
    power = ptbridge::pt_power(design),
    size = ptbridge::pt_sample_size(design, power = 0.8),
    comparison = ptbridge::pt_compare(fit, fit)
  )
}
