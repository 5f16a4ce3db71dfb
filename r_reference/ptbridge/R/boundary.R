# The format in which values cross to Python and back; pt_bridge/r_adapter.py is the other side.
# Numbers travel as little-endian raw bytes and text as UTF-8 raw bytes, because reticulate's own
# conversion turns NA into ordinary values.

raw_numbers <- function(values) writeBin(values, raw(), endian = "little")

# Text of unknown encoding that is valid UTF-8 is taken as such, even in the C locale.
as_utf8 <- function(texts) {
  unmarked <- Encoding(texts) == "unknown" & !is.na(texts)
  if (l10n_info()[["UTF-8"]] || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")) {
    if (!all(validUTF8(texts[unmarked]))) {
      return(texts)
    }
    if (any(unmarked)) Encoding(texts)[unmarked] <- "UTF-8"
  }
  enc2utf8(texts)
}

raw_texts <- function(texts) writeBin(as_utf8(as.character(texts)), raw(), useBytes = TRUE)

coded_node <- function(kind, codes, levels, ordered = FALSE) {
  list(kind = kind, codes = raw_numbers(codes), levels = raw_texts(levels), ordered = ordered)
}

text_node <- function(values) {
  levels <- unique(values)
  levels <- levels[!is.na(levels)]
  coded_node("character", match(values, levels), levels)
}

factor_node <- function(values) {
  levels <- levels(values)
  real <- which(!is.na(levels))
  codes <- as.integer(values)
  if (anyNA(levels)) codes <- match(codes, real)
  coded_node("factor", codes, levels[real], is.ordered(values))
}

# The clock time in the column's own zone, so that a date does not move across midnight.
datetime_node <- function(values) {
  parts <- as.POSIXlt(values)
  seconds <- as.numeric(as.Date(parts)) * 86400 + parts$hour * 3600 + parts$min * 60 + parts$sec
  list(kind = "datetime", data = raw_numbers(seconds))
}

# haven's labelled vectors: the codes, their labels, and SPSS's user-defined missing values.
labelled_node <- function(values) {
  codes <- as.vector(unclass(values))
  codes[codes %in% attr(values, "na_values")] <- NA
  range <- attr(values, "na_range")
  if (!is.null(range)) codes[!is.na(codes) & codes >= range[1] & codes <= range[2]] <- NA
  labels <- attr(values, "labels", exact = TRUE)
  labels <- labels[!is.na(labels)]
  node <- vector_node(codes)
  if (length(labels)) {
    node$label_values <- vector_node(unname(labels))
    node$label_names <- raw_texts(names(labels))
  }
  node
}

vector_node <- function(values) {
  number <- function(kind, data) list(kind = kind, data = raw_numbers(as.vector(unclass(data))))
  if (inherits(values, "POSIXt")) {
    datetime_node(values)
  } else if (!typeof(values) %in% c("logical", "integer", "double", "character") ||
    NCOL(values) > 1) {
    list(kind = "unsupported", length = NROW(values))
  } else if (is.factor(values)) {
    factor_node(values)
  } else if (inherits(values, "haven_labelled")) {
    labelled_node(values)
  } else if (inherits(values, "Date")) {
    number("date", as.double(values))
  } else if (is.character(values)) {
    text_node(as.vector(unclass(values)))
  } else {
    number(if (inherits(values, "integer64")) "integer64" else typeof(values), values)
  }
}

column_node <- function(values) {
  node <- vector_node(values)
  label <- attr(values, "label", exact = TRUE)
  if (is.character(label) && length(label) == 1 && !is.na(label)) node$label <- raw_texts(label)
  node
}

to_python <- function(value) {
  if (is.null(value)) {
    return(list(kind = "null"))
  }
  if (inherits(value, "ptbridge_scenario")) {
    return(list(kind = "scenario", keys = to_python(value$keys)))
  }
  json <- if (inherits(value, "ptbridge_result")) value[["json"]]
  if (inherits(value, "ptbridge_result")) value <- as.data.frame(value)
  node <- if (is.data.frame(value)) {
    list(kind = "frame", items = unname(lapply(value, column_node)))
  } else if (is.list(value) && !inherits(value, "POSIXt")) {
    list(kind = "list", items = unname(lapply(value, to_python)))
  } else {
    vector_node(value)
  }
  if (!is.null(names(value))) node$names <- raw_texts(names(value))
  if (!is.null(json)) node$json <- raw_texts(json)
  node
}

texts_from <- function(bytes) {
  texts <- readBin(bytes, "character", sum(bytes == as.raw(0)))
  Encoding(texts) <- "UTF-8"
  texts
}

from_python <- function(node) {
  kind <- node[["kind"]]
  if (kind == "null") {
    return(NULL)
  }
  if (kind == "character") {
    return(replace(texts_from(node[["data"]]), node[["missing"]] != as.raw(0), NA))
  }
  if (kind %in% c("list", "frame")) {
    items <- lapply(node[["items"]], from_python)
    if (!is.null(node[["names"]])) names(items) <- texts_from(node[["names"]])
    return(if (kind == "frame") list2DF(items) else items)
  }
  numbers <- readBin(node[["data"]], "double", length(node[["data"]]) / 8, endian = "little")
  numbers[is.na(numbers)] <- NA
  as.vector(numbers, kind)
}
