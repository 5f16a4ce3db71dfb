# The TOML of plans and scenarios. A table is a named list, an array is a list without names, and
# every other value is its text.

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
      number <- strtoi(substring(code, 2), 16)
      if (nchar(code) > 1) intToUtf8(number) else chartr("bfnrt", "\b\f\n\r\t", code)
    }, ""))
  }
  text
}

empty_table <- setNames(list(), character())

is_table <- function(value) is.list(value) && !is.null(names(value))

# `table` with `value` at `path`, or with `add` at the end of the array there.
toml_put <- function(table, path, value, add = FALSE) {
  table <- table %or% empty_table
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

# `from` is an environment with the `tokens` that are left.
take <- function(from) {
  token <- head(from$tokens, 1) %or% unsettled("R cannot read the TOML")
  from$tokens <- from$tokens[-1]
  token
}

takes <- function(from, token) identical(from$tokens[1], token) && nzchar(take(from))

toml_key <- function(from, end) {
  token <- take(from)
  if (!takes(from, end)) unsettled("R cannot read the TOML at ", token)
  if (grepl("^[\"']", token)) toml_text(token) else strsplit(token, ".", fixed = TRUE)[[1]]
}

toml_value <- function(from) {
  token <- take(from)
  if (!token %in% c("[", "{")) {
    return(toml_text(token))
  }
  found <- if (token == "{") empty_table else list()
  while (!takes(from, chartr("[{", "]}", token))) {
    path <- if (token == "{") toml_key(from, "=")
    item <- toml_value(from)
    found <- if (token == "{") toml_put(found, path, item) else c(found, list(item))
    takes(from, ",")
  }
  found
}

parse_toml <- function(text) {
  from <- list2env(list(tokens = toml_tokens(gsub("\u00a0", " ", text, fixed = TRUE))))
  found <- empty_table
  section <- NULL
  while (length(from$tokens)) {
    if (takes(from, "[")) {
      several <- takes(from, "[")
      section <- toml_key(from, "]")
      if (several && takes(from, "]")) found <- toml_put(found, section, empty_table, add = TRUE)
    } else {
      path <- c(section, toml_key(from, "="))
      found <- toml_put(found, path, toml_value(from))
    }
  }
  by_name(found)
}

option_name <- function(keys) chartr("-", "_", folded(keys))

by_name <- function(table) setNames(as.list(table), option_name(names(table)))
