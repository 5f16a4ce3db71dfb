library(testthat)
library(ptbridge)

test_check("ptbridge")
