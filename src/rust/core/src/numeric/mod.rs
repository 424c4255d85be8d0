//! Numerical basics that the families share.

pub mod direction;
pub mod hats;
pub mod kd_tree;
pub mod loss;
pub mod matrix;
pub mod panels;
pub mod pivoted_qr;
pub mod points;
pub mod quasi_definite;
pub mod rank;
pub mod sparse_cholesky;
pub mod union_find;
pub mod updating_qr;
pub mod vector;
