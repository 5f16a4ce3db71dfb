# Finding, making and checking the Python that holds pt_bridge.

state <- new.env(parent = emptyenv())

setup_error <- function(...) stop(new_condition(paste0(...), "SetupError", "error"))

default_environment <- function() file.path(tools::R_user_dir("ptbridge", "data"), "python")

python_in <- function(folder) {
  file.path(folder, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

# R puts the system's library folders first, which makes a privately built Python load the
# system's libpython and lose modules such as ssl. The loader searches those folders anyway.
run <- function(python, ...) {
  libraries <- Sys.getenv("LD_LIBRARY_PATH")
  if (nzchar(libraries)) {
    folders <- strsplit(libraries, ":")[[1]]
    own <- folders[!grepl("^(/usr)?/lib(64)?(/[^/]*-linux-[^/]*)?/?$", folders)]
    Sys.setenv(LD_LIBRARY_PATH = paste(own, collapse = ":"))
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
  }
  output <- suppressWarnings(system2(python, shQuote(c(...)), stdout = TRUE, stderr = TRUE))
  list(ok = is.null(attr(output, "status")), tail = paste(utils::tail(output, 4), collapse = "\n"))
}

# The Python to use when none is bound yet; "" leaves the choice to reticulate.
chosen_python <- function(folder) {
  forced <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(forced) && !file.exists(forced)) {
    setup_error("RETICULATE_PYTHON is ", forced, ", which does not exist. Correct or unset it.")
  }
  if (nzchar(forced)) forced else if (file.exists(python_in(folder))) python_in(folder) else ""
}

mend_advice <- function() {
  if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    return(paste(
      "RETICULATE_PYTHON selects it. Run pt_setup(source) to install into it,",
      "or unset the variable; then restart R."
    ))
  }
  "Restart R, and run pt_setup(source) before anything else uses Python."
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

adapter <- function(folder = default_environment()) {
  if (!is.null(state$adapter)) {
    return(state$adapter)
  }
  if (!reticulate::py_available()) {
    python <- chosen_python(folder)
    if (nzchar(python) && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
      reticulate::use_python(python, required = TRUE)
    }
  }
  bound <- tryCatch(reticulate::py_config()$python, error = function(e) {
    setup_error("Python could not be started: ", conditionMessage(e), " ", mend_advice())
  })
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
  made <- run(base, "-m", "venv", folder)
  if (!made$ok) setup_error("Could not make a Python environment in ", folder, ":\n", made$tail)
  python_in(folder)
}

install_into <- function(python, wanted) {
  message("Installing pt_bridge for ", python, ". This can take a few minutes.")
  installed <- run(python, "-m", "pip", "install", wanted)
  if (!installed$ok) setup_error("pip could not install pt_bridge:\n", installed$tail)
  # The copy that was just installed satisfies the name, so pip fetches only the extra.
  if (run(python, "-m", "pip", "install", "pt-bridge[r]")$ok) {
    return(invisible())
  }
  warning(new_condition(
    paste(
      "rpy2 could not be built, so pt_validate() cannot run R; all else works. Install R's",
      "development files (Debian: r-base-dev libtirpc-dev libffi-dev), and run pt_setup() again."
    ),
    "SetupWarning", "warning"
  ))
}

#' Set up the Python side
#'
#' Makes or finds a Python environment with pt_bridge, and binds R to it. Run it once with
#' `source`; later sessions find the default environment by themselves.
#'
#' If the variable `RETICULATE_PYTHON` is set, that Python is used, and no environment is made.
#'
#' @param source The folder of a pt_bridge checkout, a wheel, or a git URL. pt_bridge is not on
#'   PyPI. With `NULL`, nothing is installed.
#' @param envir The environment's folder. The default is in R's folder for this package's data.
#'   If you choose another, call `pt_setup(envir = )` in each session.
#' @param python The Python, 3.11 or later, from which to make the environment.
#' @return `pt_setup()` returns the path of the Python in use, invisibly. `pt_available()` returns
#'   whether pt_bridge can be used.
#' @examples
#' pt_available()
#' \dontrun{
#' pt_setup("~/src/pt_bridge")
#' }
#' @export
pt_setup <- function(source = NULL, envir = NULL, python = NULL) {
  folder <- path.expand(if (is.null(envir)) default_environment() else envir)
  target <- chosen_python(folder)
  if (!is.null(source)) {
    wanted <- requirement(source)
    if (!nzchar(target)) target <- make_environment(folder, python)
    install_into(target, wanted)
  } else if (!nzchar(target) && !is.null(envir)) {
    setup_error("There is no Python environment in ", folder, ". Give `source` to make one.")
  }
  home <- function(path) normalizePath(dirname(path))
  if (reticulate::py_available() && nzchar(target)) {
    bound <- reticulate::py_config()$python
    if (home(bound) != home(target)) {
      setup_error("R is already bound to ", bound, ", not to ", target, ". Restart R to use it.")
    }
  }
  adapter(folder)
  invisible(reticulate::py_config()$python)
}

#' @rdname pt_setup
#' @export
pt_available <- function() {
  tryCatch(!is.null(adapter()), ptbridge_setup_error = function(e) FALSE)
}
