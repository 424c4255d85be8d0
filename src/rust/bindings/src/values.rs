//! Conversions between R values and the core's.
//!
//! The R side has checked every field, so one of the wrong type is a bug, and panics.

use extendr_api::prelude::*;
use shapefit_core::{Direction, Family, MatRef, Points, Status};

/// The fields of an R list, held so that slices can borrow from them.
pub struct Fields(Vec<(&'static str, Robj)>);

impl Fields {
    pub fn new(list: &List) -> Self {
        Self(list.iter().collect())
    }

    pub fn optional(&self, name: &str) -> Option<&Robj> {
        self.0
            .iter()
            .find(|field| field.0 == name)
            .map(|field| &field.1)
            .filter(|value| !value.is_null())
    }

    pub fn get(&self, name: &str) -> &Robj {
        self.optional(name).expect("R passes every required field")
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        numbers(self.get(name))
    }

    pub fn number(&self, name: &str) -> f64 {
        let value = self.get(name);
        value.as_real().or(value.as_integer().map(f64::from)).expect("R passes a number")
    }

    pub fn count(&self, name: &str) -> usize {
        self.number(name) as usize
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name).as_bool().expect("R passes a flag")
    }

    pub fn text(&self, name: &str) -> &str {
        self.get(name).as_str().expect("R passes a string")
    }

    pub fn matrix(&self, name: &str) -> MatRef<'_, f64> {
        matrix(self.get(name))
    }

    /// R's indices, counted from zero.
    pub fn indices(&self, name: &str) -> impl Iterator<Item = usize> + '_ {
        self.get(name)
            .as_integer_slice()
            .expect("R passes integers")
            .iter()
            .map(|&index| index as usize - 1)
    }

    /// The elements of a list, or none if the field is absent.
    pub fn items(&self, name: &str) -> Vec<Robj> {
        self.optional(name)
            .and_then(Robj::as_list)
            .map_or_else(Vec::new, |list| list.values().collect())
    }

    pub fn nested(value: &Robj) -> Self {
        Self::new(&value.as_list().expect("R passes a list"))
    }

    /// The field `family`, as R's `core_family()` writes it.
    pub fn family(&self) -> Family {
        let family = Self::nested(self.get("family"));
        match (family.text("name"), family.text("link")) {
            ("gaussian", _) => Family::Gaussian,
            ("binomial", "logit") => Family::Binomial,
            ("binomial", "probit") => Family::Probit,
            ("binomial", "cloglog") => Family::Cloglog,
            ("poisson", _) => Family::Poisson,
            ("Gamma", _) => Family::Gamma,
            ("negbin", _) => Family::NegativeBinomial(family.number("parameter")),
            ("tweedie", _) => Family::Tweedie(family.number("parameter")),
            _ => panic!("R passes a known family"),
        }
    }

    pub fn directions(&self, name: &str) -> Vec<Direction> {
        let direction = |word: &str| match word {
            "increasing" => Direction::Increasing,
            "decreasing" => Direction::Decreasing,
            _ => Direction::Free,
        };
        self.get(name).as_str_iter().expect("R passes strings").map(direction).collect()
    }
}

pub fn numbers(value: &Robj) -> &[f64] {
    if value.is_empty() { &[] } else { value.as_real_slice().expect("R passes doubles") }
}

pub fn matrix(value: &Robj) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(numbers(value), value.nrows(), value.ncols())
}

pub fn from_matrix(matrix: MatRef<f64>) -> Robj {
    RMatrix::new_matrix(matrix.nrows(), matrix.ncols(), |i, k| matrix[(i, k)]).into()
}

/// Indices as R counts them.
pub fn indices(indices: &[usize]) -> Robj {
    indices.iter().map(|&index| index as i32 + 1).collect_robj()
}

/// A matrix with one point in each row.
pub fn rows(points: &Points) -> Robj {
    RMatrix::new_matrix(points.count(), points.dim(), |i, k| points.at(i)[k]).into()
}

pub fn status(status: Status) -> &'static str {
    match status {
        Status::Optimal => "optimal",
        Status::IterationLimit => "iteration limit",
        Status::Stalled => "stalled",
        Status::LostRank => "lost rank",
    }
}
