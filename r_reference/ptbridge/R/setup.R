# Finding, making and checking the Python that holds pt_bridge.

state <- new.env(parent = emptyenv())

setup_error <- function(...) stop(new_condition(paste0(...), "SetupError", "error"))

default_environment <- function() file.path(tools::R_user_dir("ptbridge", "data"), "python")

# A virtual environment's Python, or else a conda environment's or a plain installation's.
python_in <- function(folder, windows = .Platform$OS.type == "windows") {
  inside <- if (windows) c("Scripts/python.exe", "python.exe") else c("bin/python", "python")
  paths <- file.path(folder, inside)
  c(paths[utils::file_test("-f", paths)], paths)[1]
}

with_variables <- function(values, code) {
  before <- Sys.getenv(names(values), NA, names = TRUE)
  on.exit({
    Sys.unsetenv(names(values))
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  do.call(Sys.setenv, as.list(values))
  code
}

# A command's output and status, as system2() gives them. Lines that match `shown` are messages as
# soon as they are written.
run_showing <- function(command, shown) {
  line <- paste(c(shQuote(command), "2>&1"), collapse = " ")
  connection <- pipe(if (.Platform$OS.type == "windows") sprintf('"%s"', line) else line, "r")
  output <- character()
  tryCatch(
    while (length(line <- readLines(connection, 1, warn = FALSE))) {
      output <- c(output, line)
      if (grepl(shown, line, useBytes = TRUE)) message("  ", sub(" [(]from .*", "", line))
    },
    finally = status <- close(connection)
  )
  structure(output, status = if (!identical(status, 0L)) 1)
}

# R puts the system's library folders first, which makes a privately built Python load the
# system's libpython and lose modules such as ssl. The loader searches those folders anyway.
run <- function(python, ..., shown = NULL) {
  libraries <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(libraries)) {
    folders <- strsplit(libraries, ":")[[1]]
    own <- folders[!grepl("^(/usr)?/lib(64)?(/[^/]*-linux-[^/]*)?/?$", folders)]
    Sys.setenv(LD_LIBRARY_PATH = paste(own, collapse = ":"))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
  }
  output <- tryCatch(
    if (is.null(shown)) {
      suppressWarnings(system2(python, shQuote(c(...)), stdout = TRUE, stderr = TRUE))
    } else {
      run_showing(c(python, ...), shown)
    },
    error = function(e) structure(conditionMessage(e), status = 127)
  )
  list(ok = is.null(attr(output, "status")), tail = paste(utils::tail(output, 4), collapse = "\n"))
}

# The variable by which the user chose a Python, in reticulate's order; or NULL.
choosing_variable <- function() {
  Find(function(name) nzchar(Sys.getenv(name)), c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))
}

named_environment <- function(name) {
  for (find in c(reticulate::virtualenv_python, reticulate::conda_python)) {
    python <- tryCatch(find(name), error = function(e) "")
    if (file.exists(python)) break
  }
  python
}

# The Python to use when none is bound yet: a path, reticulate's "managed", or "" for no choice.
chosen_python <- function(folder) {
  variable <- choosing_variable()
  if (is.null(variable)) {
    return(if (file.exists(python_in(folder))) python_in(folder) else "")
  }
  value <- Sys.getenv(variable)
  if (variable == "RETICULATE_PYTHON" && value == "managed") {
    return(value)
  }
  python <- path.expand(value)
  if (dir.exists(python)) python <- python_in(python)
  if (variable == "RETICULATE_PYTHON_ENV" && !file.exists(python)) {
    python <- named_environment(value)
  }
  if (!file.exists(python)) {
    setup_error(variable, " is ", value, ", where a Python does not exist. Correct or unset it.")
  }
  python
}

# What reticulate would choose, short of making an environment. Its warnings are about other
# tools: version 1.28 takes any pyproject.toml, such as a clone's, for Poetry's.
discovered_python <- function() {
  python <- with_variables(
    c(RETICULATE_USE_MANAGED_VENV = "no", RETICULATE_MINICONDA_ENABLED = "FALSE"),
    tryCatch(
      suppressWarnings(reticulate::py_discover_config("pt_bridge"))$python,
      error = function(e) NULL
    )
  )
  if (is.null(python)) setup_error("No Python with pt_bridge was found. ", mend_advice())
  python
}

mend_advice <- function() {
  variable <- choosing_variable()
  advice <- if (is.null(variable)) {
    "Run pt_setup(source)."
  } else if (Sys.getenv(variable) == "managed") {
    paste(variable, "leaves it to reticulate. Unset the variable, and run pt_setup(source).")
  } else {
    paste(variable, "selects it. Run pt_setup(source) to install into it, or unset the variable.")
  }
  paste(c(advice, if (reticulate::py_available()) "Restart R first."), collapse = " ")
}

check_version <- function(found, python) {
  wanted <- as.character(utils::packageVersion("ptbridge"))
  if (!identical(found, wanted)) {
    setup_error(
      "This is ptbridge ", wanted, ", but ", python, " has pt_bridge ", found,
      ". Install both from the same source. ", mend_advice()
    )
  }
}

# R binds to one Python in a session, so a Python is tried in a process of its own first.
bind <- function(python) {
  if (python != "managed") {
    tried <- run(python, "-P", "-c", "import pt_bridge; print(pt_bridge.__version__)")
    last <- sub(".*\n", "", tried$tail)
    if (!tried$ok) setup_error(python, " cannot load pt_bridge (", last, "). ", mend_advice())
    check_version(trimws(last), python)
  }
  # This variable outranks all else that reticulate looks at, which use_python() does not.
  tryCatch(
    with_variables(c(RETICULATE_PYTHON = python), reticulate::py_config()),
    error = function(e) {
      setup_error("Python could not be started: ", conditionMessage(e), " ", mend_advice())
    }
  )
}

adapter <- function(folder = default_environment()) {
  if (!is.null(state$adapter)) {
    return(state$adapter)
  }
  if (!reticulate::py_available()) {
    python <- chosen_python(folder)
    bind(if (nzchar(python)) python else discovered_python())
  }
  bound <- reticulate::py_config()$python
  import <- function(name) {
    tryCatch(reticulate::import(name), error = function(e) {
      setup_error(
        "R is bound to ", bound, ", which cannot load pt_bridge (",
        sub("\n.*", "", conditionMessage(e)), "). ", mend_advice()
      )
    })
  }
  check_version(import("pt_bridge")$`__version__`, bound)
  state$adapter <- import("pt_bridge.r_adapter")
  state$adapter
}

requirement <- function(source) {
  if (grepl("^(git\\+|[a-z]+://|git@)", source)) {
    url <- sub("^git@([^:]+):", "ssh://git@\\1/", sub("^git\\+", "", source))
    return(paste0("git+", url))
  }
  if (!file.exists(source)) {
    setup_error("There is no ", source, ". Give pt_bridge's folder, its wheel, or its git URL.")
  }
  normalizePath(source)
}

make_environment <- function(folder, python) {
  candidates <- Sys.which(if (is.null(python)) c("python3", "python") else python)
  recent <- "import sys; sys.exit(sys.version_info < (3, 11))"
  base <- Find(function(one) nzchar(one) && run(one, "-c", recent)$ok, candidates)
  if (is.null(base)) {
    setup_error("No Python 3.11 or later was found. Install one, and give its path as `python`.")
  }
  message("Making a Python environment in ", folder, ".")
  made <- run(base, "-m", "venv", folder)
  if (!made$ok) setup_error("Could not make a Python environment in ", folder, ":\n", made$tail)
  python_in(folder)
}

install_into <- function(python, wanted, rtf = FALSE) {
  pip <- function(step, package, ...) {
    message("Step ", step, " of ", 2 + rtf, ": installing ", ...)
    steps <- "^(Processing|Collecting|Building wheels|Installing collected|Successfully installed)"
    run(python, "-m", "pip", "install", package, shown = steps)
  }
  installed <- pip(1, wanted, "pt_bridge for ", python, ". This can take a few minutes.")
  if (!installed$ok) setup_error("pip could not install pt_bridge:\n", installed$tail)
  # The copy that was just installed satisfies the name, so pip fetches only the extra.
  extra <- if (getRversion() >= "4.5") "pt-bridge[r-latest]" else "pt-bridge[r]"
  if (!pip(2, extra, "rpy2.")$ok) {
    message("rpy2 could not be built, so pt_validate() will run R through Rscript.")
  }
  installed <- if (rtf) pip(3, "pt-bridge[rtf]", "rtflite.")
  if (isFALSE(installed$ok)) setup_error("pip could not install rtflite:\n", installed$tail)
}

#' Set up the Python side
#'
#' Makes or finds a Python environment with pt_bridge, and binds R to it. Run it once with
#' `source`; later sessions find the default environment by themselves. Progress is shown as
#' messages.
#'
#' If the variable `RETICULATE_PYTHON` or `RETICULATE_PYTHON_ENV` is set, that Python is used, and
#' no environment is made. Nothing can be installed while `RETICULATE_PYTHON` is `managed`.
#'
#' @param source The folder of a pt_bridge checkout, a wheel, or a git URL. pt_bridge is not on
#'   PyPI. With `NULL`, nothing is installed.
#' @param envir The environment's folder. The default is in R's folder for this package's data.
#'   If you choose another, call `pt_setup(envir = )` in each session.
#' @param python The Python, 3.11 or later, from which to make the environment.
#' @param rtf Whether to install, with `source`, what `.rtf` reports need. It takes about 200 MB.
#' @return `pt_setup()` returns the path of the Python in use, invisibly. `pt_available()` returns
#'   whether pt_bridge can be used; unless `RETICULATE_PYTHON` is `managed`, it binds R only to a
#'   Python that has pt_bridge.
#' @examples
#' pt_available()
#' \dontrun{
#' pt_setup("~/src/pt_bridge")
#' }
#' @export
pt_setup <- function(source = NULL, envir = NULL, python = NULL, rtf = FALSE) {
  folder <- path.expand(if (is.null(envir)) default_environment() else envir)
  target <- chosen_python(folder)
  if (!is.null(source)) {
    wanted <- requirement(source)
    if (target == "managed") setup_error("pt_bridge cannot be installed. ", mend_advice())
    if (!nzchar(target)) target <- make_environment(folder, python)
    install_into(target, wanted, isTRUE(rtf))
  } else if (!nzchar(target) && !is.null(envir)) {
    setup_error("There is no Python environment in ", folder, ". Give `source` to make one.")
  }
  home <- function(path) normalizePath(dirname(path))
  if (reticulate::py_available() && !target %in% c("", "managed")) {
    bound <- reticulate::py_config()$python
    if (home(bound) != home(target)) {
      setup_error("R is already bound to ", bound, ", not to ", target, ". Restart R to use it.")
    }
  }
  adapter(folder)
  if (!is.null(source)) message("ptbridge is ready. See ?ptbridge.")
  invisible(reticulate::py_config()$python)
}

#' @rdname pt_setup
#' @export
pt_available <- function() {
  tryCatch(!is.null(adapter()), ptbridge_setup_error = function(e) FALSE)
}
