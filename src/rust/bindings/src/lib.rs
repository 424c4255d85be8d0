//! The R bindings: R values in, one call to the core, R values out.
//!
//! Each function takes a list that the R side has checked, and a `host` (see `host`).

mod additive;
mod cone;
mod convex;
mod convex_batch;
mod few_planes;
mod frontier;
mod host;
mod inference;
mod isotonic;
mod multivariate;
mod panel;
mod smooth;
mod values;

use extendr_api::prelude::*;

extendr_module! {
    mod shapefit;
    use additive;
    use cone;
    use convex;
    use convex_batch;
    use few_planes;
    use frontier;
    use host;
    use inference;
    use isotonic;
    use multivariate;
    use panel;
    use smooth;
}
