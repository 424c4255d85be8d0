library(testthat)
library(shapefit)

test_check("shapefit")
