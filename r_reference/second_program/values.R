# From a stored column to labels, numbers or days. A column's attributes say where it is from.

missing_words <- c("na", "n/a", "nan", "null", "<na>")
blank_words <- c("", ".", "#n/a")
error_value <- "^#(REF!|DIV/0!|VALUE!|NAME\\?|NUM!|NULL!|SPILL!|CALC!)$"

is_special <- function(texts) grepl("^[.][a-z_]$", texts, ignore.case = TRUE)

is_number <- function(texts) grepl("^[-+]?[0-9]+([.,][0-9]+)?([eE][-+][0-9]+)?$", texts)

# Some rows of a column, with all that is known of it.
part_of <- function(values, rows) {
  known <- attributes(values)
  attributes(values) <- NULL
  `attributes<-`(values[rows], known[setdiff(names(known), c("names", "dim", "dimnames"))])
}

bare <- function(values) `attributes<-`(values, NULL)

value_labels <- function(values) attr(values, "labels", exact = TRUE)

each_distinct <- function(values, f) f(distinct <- unique(values))[match(values, distinct)]

truth_text <- function(values) c("False", "True")[values + 1]

# The shortest text that gives the number back.
exact_text <- function(x) {
  texts <- sprintf("%.15g", x)
  for (form in c("%.16g", "%.17g")) {
    wrong <- which(suppressWarnings(as.numeric(texts)) != x)
    texts[wrong] <- sprintf(form, x[wrong])
  }
  replace(texts, is.na(x), NA)
}

number_text <- function(x) {
  x <- as.numeric(x)
  if (any(abs(x) >= 1e15, na.rm = TRUE)) unsettled("a label is a very large number")
  single <- function(x) readBin(writeBin(x, raw(), size = 4), "double", length(x), size = 4)
  for (form in c("%.7g", "%.6g")) {
    short <- suppressWarnings(as.numeric(sprintf(form, x)))
    fits <- which(x != round(x) & single(short) == x)
    x[fits] <- short[fits]
  }
  exact_text(x)
}

# Without outer spaces, and with 1.0 as 1.
label_text <- function(texts) {
  texts <- enc2utf8(as.character(texts))
  if (!all(validUTF8(texts))) unsettled("a text is not UTF-8")
  odd <- "[\u0300-\u036f\u1100-\u11ff\u200b-\u200f\u2060\u2126-\u212b\u3099\u309a\ufeff]"
  if (any(grepl(odd, texts, perl = TRUE))) unsettled("a text has a form that R cannot normalise")
  sub("^([-+]?[0-9]+)([.]0+|,00?)$", "\\1", trimmed(texts))
}

# Equal for labels that differ in case, spacing, a last full stop, or the spelling of a number.
likeness <- function(texts) {
  key <- sub("[.]+$", "", folded(texts))
  short <- is_number(texts) & nchar(texts) < 16
  replace(key, short, exact_text(as.numeric(sub(",", ".", texts[short]))))
}

stored_texts <- function(values) {
  if (is.factor(values)) {
    label_text(levels(values))[bare(values)]
  } else if (inherits(values, "Date")) {
    format(values, "%Y-%m-%d")
  } else if (inherits(values, c("POSIXt", "difftime"))) {
    unsettled("a time is used as a label")
  } else if (is.logical(values)) {
    truth_text(bare(values))
  } else {
    each_distinct(bare(values), if (is.character(values)) label_text else number_text)
  }
}

# The label of each code, named by the code.
code_names <- function(values) {
  coded <- value_labels(values)
  coded <- coded[!is.na(coded) & nzchar(trimmed(names(coded)))]
  if (length(coded)) setNames(label_text(names(coded)), stored_texts(unname(coded)))
}

# The codes of --missing that are for this column, and with `shared` those for all.
missing_codes <- function(values, shared) {
  c(attr(values, "own_codes"), if (shared) attr(values, "shared_codes"))
}

is_coded <- function(values, codes) {
  if (!length(codes)) {
    return(logical(length(values)))
  }
  texts <- stored_texts(values)
  names <- code_names(values)
  hit <- function(own) likeness(own) %in% likeness(codes)
  each_distinct(texts, hit) | texts %in% names(names)[hit(names %or% character())]
}

read_labels <- function(values, similar) {
  codes <- stored_texts(values)
  codes[is_coded(values, missing_codes(values, FALSE))] <- NA
  names <- code_names(values)
  each_distinct(codes, function(distinct) {
    texts <- ifelse(distinct %in% names(names), names[distinct], distinct)
    errors <- grepl(error_value, texts)
    if (any(errors & !folded(texts) %in% folded(missing_codes(values, TRUE)))) {
      refused("a column holds the error value ", texts[errors][1])
    }
    texts[errors | tolower(texts) %in% blank_words] <- NA
    absent <- is.na(texts) | tolower(texts) %in% missing_words | is_special(texts)
    if (!all(absent) && all(is_number(texts[!absent]))) texts[absent] <- NA
    shared <- texts %in% na.omit(texts[duplicated(texts)]) & similar != "merge"
    texts[shared] <- paste0(texts[shared], " (", distinct[shared], ")")
    held <- sort(unique(texts), method = "radix")
    if (similar == "error" && anyDuplicated(likeness(held))) {
      refused("labels such as '", held[anyDuplicated(likeness(held))], "' are spelled in two ways")
    }
    if (similar == "merge") held[match(likeness(texts), likeness(held))] else as.character(texts)
  })
}

# Typed labels as `labels`, which were read from `values`, spell them: NA where they do not.
spelled <- function(typed, labels, values = NULL) {
  held <- unique(labels[!is.na(labels)])
  coded <- length(value_labels(values)) > 0
  vapply(label_text(typed), function(text) {
    by_code <- if (coded) na.omit(labels[stored_texts(values) %in% text])
    near <- held[likeness(held) == likeness(text)]
    c(intersect(text, held), by_code, if (length(near) == 1) near, NA_character_)[1]
  }, "", USE.NAMES = FALSE)
}

without_marks <- function(texts, decimal, commas) {
  grouped <- function(mark) sprintf("^[-+]?[1-9][0-9]{0,2}([%s][0-9]{3})+", mark)
  shows <- function(mark) {
    grepl(mark, texts, fixed = TRUE) & !grepl(paste0(grouped(mark), "$"), texts)
  }
  if (is.null(decimal)) {
    last <- unique(sub(".*([.,])[^.,]*$", "\\1", texts[shows(".") | shows(",")]))
    open <- any(grepl(if (commas) "[.,]" else ",", texts))
    if (length(last) > 1 || (!length(last) && open)) unsettled("the decimal mark is not evident")
    decimal <- last %or% "."
  }
  other <- setdiff(c(".", ","), decimal)
  thousands <- grepl(sprintf("%s([%s][0-9]*)?$", grouped(other), decimal), texts)
  texts[thousands] <- gsub(other, "", texts[thousands], fixed = TRUE)
  ifelse(grepl(other, texts, fixed = TRUE), "?", sub(",", ".", texts, fixed = TRUE))
}

is_absent <- function(texts) {
  is.na(texts) | tolower(texts) %in% c(blank_words, missing_words) | is_special(texts)
}

read_numbers <- function(values, decimal) {
  codes <- missing_codes(values, TRUE)
  if (inherits(values, c("Date", "POSIXt", "hms"))) unsettled("a time is used as a number")
  if (is.character(values) || is.factor(values)) {
    texts <- trimmed(if (is.factor(values)) as.character(values) else bare(values))
    given <- !is_absent(texts) & !is_coded(values, codes)
    mixed <- isTRUE(attr(values, "untyped")) && any(grepl(".", texts[given], fixed = TRUE))
    if (mixed && (identical(decimal, ",") || any(grepl(",", texts[given])))) {
      unsettled("numbers are among text with decimal commas")
    }
    plain <- without_marks(texts[given], decimal, isTRUE(attr(values, "commas")))
    odd <- !grepl("^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?$", plain)
    if (any(odd)) unsettled("R cannot read '", substr(texts[given][odd][1], 1, 40), "' as a number")
    found <- replace(rep(NA_real_, length(texts)), given, as.numeric(plain))
  } else {
    found <- replace(as.numeric(bare(values)), is_coded(values, codes), NA)
  }
  replace(found, found %in% suppressWarnings(as.numeric(codes)) | is.nan(found), NA)
}

# Words, a factor, codes that all have labels, and digits that are stored as text.
has_categories <- function(values, gone) {
  codes <- value_labels(values)
  if (is.factor(values) || (length(codes) && all(bare(values) %in% c(codes, NA, NaN)))) {
    return(TRUE)
  }
  real <- if (is.character(values)) unique(trimmed(bare(values)[!gone]))
  real <- real[!is_absent(real)]
  digits <- isTRUE(attr(values, "text")) & all(grepl("^[0-9]+$", real))
  like_number <- grepl("^[^[:alpha:]<>\u2264\u2265]*[0-9]([eE][-+]?[0-9]+)?$", real)
  length(real) > 0 & (digits | !any(like_number & !grepl("[0-9] ?[-\u2013] ?[0-9]", real)))
}

# A covariate: as numbers if it enters as a line, and as text if it has categories.
read_covariate <- function(values, options, is_factor) {
  gone <- is_coded(values, missing_codes(values, TRUE))
  if (!is_factor && !has_categories(values, gone)) {
    return(read_numbers(values, options$decimal))
  }
  labels <- read_labels(values, options$similar_labels)
  replace(labels, gone | is_special(labels), NA)
}

# The order that a factor's levels or a column's codes state; NULL if they state none.
stated_order <- function(labels, values) {
  if (is.factor(values)) {
    sorted <- function(keys) !is.unsorted(order(keys, method = "radix"))
    alphabetical <- sorted(enc2utf8(levels(values))) || sorted(tolower(enc2utf8(levels(values))))
    if (alphabetical && !is.ordered(values)) {
      return(NULL)
    }
  } else if (!length(value_labels(values))) {
    return(NULL)
  } else if (is.character(values)) {
    if (!all(is_number(na.omit(stored_texts(values))))) {
      return(NULL)
    }
  }
  setdiff(labels[order(suppressWarnings(as.numeric(bare(values))))], NA)
}

# The order that the labels show: numbers, dates, Roman numerals or letters; else NULL.
evident_order <- function(labels) {
  held <- natural_levels(labels[!is.na(labels)])
  stem <- sub("[^ ]*$", "", folded(held))
  last <- sub(".* ", "", folded(held))
  numerals <- match(last, tolower(as.roman(1:12)))
  if (all(is_number(held))) {
    held
  } else if (all(grepl("[0-9]+[-/. ][0-9]+[-/. ][0-9]", held) | has_month(held))) {
    held[order(read_days(held, NULL))]
  } else if (length(unique(gsub("[0-9]+", "0", tolower(held)))) == 1) {
    if (all(grepl("^[^0-9]*([0-9]*[^0-9]*$|[0-9]{4}[^0-9])", held))) held
  } else if (length(unique(stem)) == 1) {
    if (!anyNA(numerals)) held[order(numerals)] else if (all(nchar(last) == 1)) held
  }
}
