# Runs the statements of one of the authors' scripts, unchanged, in base R.
#
# A script is not a library: it changes folder, starts a cluster and overwrites its result
# file. Its shape is
#
#   set-up assignments
#   for (ind in rows) {
#     scenario statements
#     results = foreach(itt = ...) %dopar% { iteration body; return(c(term, term, ...)) }
#   }
#
# Only the set-up assignments, the scenario statements and the iteration body are evaluated.

is_call_to <- function(statement, names) {
  is.call(statement) && is.name(statement[[1]]) && as.character(statement[[1]]) %in% names
}

is_assignment <- function(statement) is_call_to(statement, c("=", "<-"))

mentions <- function(statement, names) any(all.names(statement) %in% names)

statements_of <- function(block) if (is_call_to(block, "{")) as.list(block)[-1] else list(block)

split_script <- function(source) {
  top <- as.list(parse(text = source, keep.source = FALSE))
  loop <- Position(function(statement) is_call_to(statement, "for"), top)
  if (is.na(loop)) stop("the script has no loop over its rows")
  inside <- statements_of(top[[loop]][[4]])
  parallel <- Position(function(statement) mentions(statement, "%dopar%"), inside)
  scenario <- if (is.na(parallel)) inside else inside[seq_len(parallel - 1)]
  machinery <- c("print", "makeCluster", "registerDoParallel")
  script <- list(
    setup = Filter(is_assignment, top[seq_len(loop - 1)]),
    row_name = as.character(top[[loop]][[2]]),
    scenario = Filter(function(statement) !mentions(statement, machinery), scenario)
  )
  if (is.na(parallel)) {
    return(script)
  }
  dopar <- inside[[parallel]]
  if (is_assignment(dopar)) dopar <- dopar[[3]]
  body <- statements_of(dopar[[3]])
  returned <- body[[length(body)]]
  if (is_call_to(returned, "return")) returned <- returned[[2]]
  if (!is_call_to(returned, "c")) stop("the iteration does not end by returning c(...)")
  c(script, list(
    iteration_name = names(dopar[[2]])[2],
    body = body[-length(body)],
    terms = as.list(returned)[-1]
  ))
}

evaluate <- function(statements, workspace) {
  for (statement in statements) eval(statement, workspace)
}

row_workspace <- function(script, row) {
  workspace <- new.env(parent = globalenv())
  evaluate(script$setup, workspace)
  assign(script$row_name, as.integer(row), workspace)
  evaluate(script$scenario, workspace)
  workspace
}

# A returned term is "estimate - truth" or "p <= alpha". Its left operand is the number that the
# script computed and did not keep, so no formula of ours stands in for it.
term_values <- function(script, workspace) {
  operand <- function(term) if (is_call_to(term, c("-", "<=", ">="))) term[[2]] else term
  value <- function(term) as.numeric(eval(term, workspace))
  list(
    returned = vapply(script$terms, value, numeric(1)),
    operand = vapply(lapply(script$terms, operand), value, numeric(1))
  )
}

# For each row, the terms and the named variables of all iterations, one iteration after another.
run_iterations <- function(source, rows, iterations, variables) {
  script <- split_script(source)
  if (is.null(script$body)) stop("the script has no %dopar% block")
  RNGkind("Mersenne-Twister", "Inversion", "Rejection")
  lapply(rows, function(row) {
    workspace <- row_workspace(script, row)
    runs <- lapply(iterations, function(iteration) {
      assign(script$iteration_name, as.integer(iteration), workspace)
      evaluate(script$body, workspace)
      c(term_values(script, workspace), mget(variables, workspace))
    })
    sapply(names(runs[[1]]), function(name) unlist(lapply(runs, `[[`, name)), simplify = FALSE)
  })
}

# The iteration body on given data: `values` replace the scenario's, and nothing is drawn.
run_on_cells <- function(source, values) {
  script <- split_script(source)
  workspace <- row_workspace(script, 1)
  list2env(values, workspace)
  draws <- function(statement) mentions(statement, c("set.seed", "rnorm"))
  evaluate(Filter(Negate(draws), script$body), workspace)
  term_values(script, workspace)
}

planned_values <- function(source, rows, name) {
  script <- split_script(source)
  vapply(rows, function(row) get(name, row_workspace(script, row)), numeric(1))
}

# Seconds for each iteration of a row, for the benchmark.
time_iterations <- function(source, row, iterations) {
  script <- split_script(source)
  workspace <- row_workspace(script, row)
  body <- as.call(c(as.name("{"), script$body, as.call(c(as.name("c"), script$terms))))
  once <- function(iteration) {
    assign(script$iteration_name, iteration, workspace)
    eval(body, workspace)
  }
  for (iteration in 1:20) once(iteration)
  system.time(for (iteration in seq_len(iterations)) once(iteration))[["elapsed"]] / iterations
}
