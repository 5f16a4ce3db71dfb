# Arms that are analysed as one. `options$pool` has a text NAME=ARM for each arm that is in a pool.

pool_names <- function(options) sub("=.*", "", as.character(options[["pool"]]))

pool_members <- function(options) sub("^[^=]*=", "", as.character(options[["pool"]]))

# The name under which each of these arms is analysed.
pooled_arms <- function(arms, options) {
  at <- match(arms, pool_members(options))
  replace(arms, !is.na(at), pool_names(options)[na.omit(at)])
}

# The items of a list with commas. The longest start that is a label comes off first.
listed_items <- function(text, labels, values) {
  parts <- strsplit(text, ",", fixed = TRUE)[[1]]
  starts <- trimmed(Reduce(function(a, b) paste0(a, ",", b), parts, accumulate = TRUE))
  whole <- grepl(",", label_text(starts)) & !is.na(spelled(starts, labels, values))
  taken <- max(1, which(whole))
  rest <- paste(parts[-seq_len(taken)], collapse = ",")
  c(starts[taken], if (nzchar(rest)) listed_items(rest, labels, values))
}

# `arm` has the `labels` of the arms, and the `values` that they were read from.
read_pools <- function(typed, arm) {
  unique(unlist(lapply(typed, function(text) {
    items <- listed_items(sub("^[^=]*=", "", text), arm$labels, arm$values)
    paste0(label_text(sub("=.*", "", text)), "=", found_labels(items, arm$labels, arm$values))
  })))
}

# Each typed name as a pool's, or else as an arm's.
found_arms <- function(typed, arm, options) {
  pools <- pool_names(options)
  found <- pools[match(likeness(label_text(typed)), likeness(pools))]
  replace(found, is.na(found), found_labels(typed[is.na(found)], arm$labels, arm$values))
}

check_pools <- function(arms, options) {
  members <- pool_members(options)
  if (anyDuplicated(members)) refused("an arm is in two pools")
  if (any(pool_names(options) %in% setdiff(arms, members))) refused("a pool has an arm's name")
}

# A treated pool is open, at a site, whenever one of its members is.
pooled_windows <- function(windows, members, options) {
  pool <- pooled_arms(windows$arm, options)
  joins <- windows$arm %in% intersect(members, pool_members(options)) & !pool %in% options$control
  if (!any(joins)) {
    return(windows)
  }
  windows <- data.frame(
    arm = ifelse(joins, pool, windows$arm), open = windows$open, close = windows$close,
    site = windows$site %or% NA
  )
  own <- windows[joins, ]
  groups <- split(own, paste(match(own$arm, own$arm), match(own$site, own$site)))
  as.list(rbind(windows[!joins, ], stack_rows(groups, function(one) {
    one <- one[order(one$open), ]
    reached <- cummax(one$close)
    first <- c(TRUE, one$open[-1] > head(reached, -1))
    one$close <- ave(reached, cumsum(first), FUN = max)
    one[first, ]
  })))
}

# Who is eligible for the arm, or for a member of the pool that has patients in their stage.
# NULL if there is no flag.
eligible_for <- function(trial, treatment, options) {
  patients <- trial$patients
  flagged <- sub("=[^=]*$", "", options$eligible)
  everyone <- trial$randomised
  members <- unique(everyone$member[everyone$arm == treatment])
  if (!any(flagged %in% c(treatment, members))) {
    return(NULL)
  }
  Reduce(`|`, lapply(members, function(member) {
    flag <- sub(".*=", "", options$eligible)[flagged %in% c(treatment, member)]
    yes <- TRUE
    if (length(flag)) yes <- tolower(column(trial$rows, flag))[patients$row] %in% yes_words
    if (!all(yes | patients$member != member)) stop("a treated patient is flagged as not eligible")
    yes & patients$stage %in% everyone$stage[everyone$member == member]
  }))
}
