test_that("the fit is the generalised linear model on its face", {
  data <- transform(na.omit(airquality), w = rep(c(1, 2, 0), 37))
  model <- Ozone ~ convex(Temp, "increasing") +
    decreasing(Wind) +
    concave(Solar.R, smooth = TRUE) +
    Day
  for (family in list(gaussian(), poisson(), Gamma("log"))) {
    fit <- shapegam(model, data, family, weights = w)
    face <- additive_face(fit)
    basis <- face_product(face, diag(length(face$term)))
    expect_equal(unname(rowsum(t(basis), face$term)), matrix(1, 3, 111))
    expect_equal(face_gram(face), crossprod(basis, face$weights * basis))
    expect_equal(face_crossprod(face, face$z), unname(crossprod(basis, face$z)))

    columns <- cbind(face$z, basis[, duplicated(face$term)])
    free <- glm.fit(
      columns,
      data$Ozone,
      data$w,
      family = family,
      control = list(epsilon = 1e-14, maxit = 99)
    )
    expect_equal(free$fitted.values, unname(fitted(fit)), tolerance = 1e-6)
    expect_equal(face[c("weights", "residuals")], free[c("weights", "residuals")], tolerance = 1e-6)
    expect_identical(fit$dimension, free$rank)
  }
})

test_that("the dimension counts a function that two terms share only once", {
  fit <- without_doubts(shapegam(mpg ~ decreasing(wt) + decreasing(log(wt)), mtcars))
  expect_identical(fit$dimension, length(unique(round(fitted(fit), 8))))
  exact <- transform(quakes[1:300, ], y = (lat + 20)^2 / 100 + log(depth) + seq_len(300) / 1e9)
  fit <- shapegam(y ~ convex(lat) + increasing(depth), exact)
  face <- additive_face(fit)
  expect_identical(fit$dimension, qr(face_product(face, diag(length(face$term))))$rank)
})
