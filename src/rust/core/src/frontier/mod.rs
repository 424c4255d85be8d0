//! What efficiency analysis builds on a fitted frontier.

pub mod stoned;
