//! Compiled plans against a plain reference, and the rules of quality.

mod plans;
mod quality;
