# The TOML of plans and scenarios. A table is a named list with its keys in lower case, an array
# is a list without names, and every other value is its text.

toml_tokens <- function(text) {
  pattern <- "\"(?:[^\"\\\\\n]|\\\\.)*\"|'[^'\n]*'|#.*|[][{}=,]|[^][{}=,#\"'\\s]+"
  if (grepl("\"\"\"|'''", text)) unsettled("R does not read TOML's texts of several lines")
  tokens <- regmatches(text, gregexpr(pattern, text, perl = TRUE))[[1]]
  tokens[!startsWith(tokens, "#")]
}

toml_text <- function(token) {
  if (!grepl("^[\"']", token)) {
    if (grepl("^0[xob]", token)) unsettled("R does not read the TOML number ", token)
    return(gsub("_", "", token, fixed = TRUE))
  }
  text <- substr(token, 2, nchar(token) - 1)
  if (startsWith(token, "\"")) {
    at <- gregexpr("\\\\(u[[:xdigit:]]{4}|U[[:xdigit:]]{8}|.)", text)
    regmatches(text, at) <- list(vapply(substring(regmatches(text, at)[[1]], 2), function(code) {
      if (nchar(code) > 1) intToUtf8(strtoi(substring(code, 2), 16)) else chartr("bfnrt", "\b\f\n\r\t", code)
    }, ""))
  }
  text
}

is_table <- function(value) is.list(value) && !is.null(names(value))

# `table` with `value` at `path`, or with `add` at the end of the array there.
toml_put <- function(table, path, value, add = FALSE) {
  table <- table %or% setNames(list(), character())
  held <- table[[path[1]]]
  if (length(path) == 1) {
    held <- if (add) c(held, list(value)) else value
  } else if (length(held) && !is_table(held)) {
    held[[length(held)]] <- toml_put(held[[length(held)]], path[-1], value, add)
  } else {
    held <- toml_put(held, path[-1], value, add)
  }
  table[[path[1]]] <- held
  table
}

parse_toml <- function(text) {
  tokens <- toml_tokens(gsub("\u00a0", " ", text, fixed = TRUE))
  state <- list2env(list(at = 1))
  take <- function() {
    if (state$at > length(tokens)) unsettled("R cannot read the TOML")
    state$at <- state$at + 1
    tokens[state$at - 1]
  }
  takes <- function(token) identical(tokens[state$at], token) && nzchar(take())
  key <- function(end) {
    token <- take()
    if (!takes(end)) unsettled("R cannot read the TOML at ", token)
    if (grepl("^[\"']", token)) toml_text(token) else strsplit(token, ".", fixed = TRUE)[[1]]
  }
  empty <- setNames(list(), character())
  value <- function() {
    token <- take()
    if (!token %in% c("[", "{")) {
      return(toml_text(token))
    }
    found <- if (token == "{") empty else list()
    while (!takes(chartr("[{", "]}", token))) {
      path <- if (token == "{") key("=")
      item <- value()
      found <- if (token == "{") toml_put(found, path, item) else c(found, list(item))
      takes(",")
    }
    found
  }
  found <- empty
  section <- NULL
  while (state$at <= length(tokens)) {
    if (takes("[")) {
      several <- takes("[")
      section <- option_name(key("]"))
      if (several && takes("]")) found <- toml_put(found, section, empty, add = TRUE)
    } else {
      path <- c(section, key("="))
      item <- value()
      found <- toml_put(found, path, item)
    }
  }
  by_name(found)
}

option_name <- function(keys) chartr("-", "_", folded(keys))

by_name <- function(table) setNames(as.list(table), option_name(names(table)))
