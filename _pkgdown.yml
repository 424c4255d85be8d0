template:
  bootstrap: 5
  bslib:
    primary: "#0B6FA4"

articles:
  - title: Analyses
    navbar: Analyses
    contents: [additive, monotone, coefficients, surrogates, frontiers]
  - title: Trust and detail
    navbar: Trust and detail
    contents: [uncertainty, other-packages, from-cmls, methods]
  - title: Start here
    contents: [shapefit]

reference:
  - title: Overview
    contents: [shapefit-package]
  - title: Convex and concave regression
    contents:
      - cvxreg
      - predict.cvxreg
      - cv_cvxreg
      - cvxreg_smooth
      - cvxreg_control
      - cvxreg_planes
      - predict.cvxreg_planes
      - fitted_optimum
  - title: Monotone regression
    contents: [isotonic, predict.isotonic]
  - title: Additive models
    contents:
      - shapegam
      - predict.shapegam
      - plot.shapegam
      - shapegam-groups
      - shapegam-quantiles
      - derivative
      - inverse_predict
  - title: Efficiency and frontiers
    contents:
      - dea_scores
      - confint.dea_scores
      - malmquist_index
      - stoned
      - confint.stoned
      - directional_distance
      - slope_range
  - title: Constrained coefficients
    contents: [conlm, conlm-inference, cone_project]
  - title: Intervals, tests and diagnostics
    contents:
      - vcov.shapefit
      - shapefit-intervals
      - shape_test
      - anova.shapefit
      - sigma.shapefit
      - shapefit-diagnostics
      - simulate.shapefit
  - title: What every fit has
    contents: [shapefit-methods, plot.shapefit, update.shapefit]
  - title: In place of the CMLS package
    contents: [cmls, mlsei, cv.cmls, const, MsplineBasis]
  - title: Published approximate methods
    desc: "`gpav()` is on the page of `isotonic()`."
    contents: [cvxreg_admm, pmcls]
