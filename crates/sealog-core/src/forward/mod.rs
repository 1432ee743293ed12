//! Following a store for a destination, and taking its lines into another store.

pub(crate) mod batch;
pub(crate) mod ends;
pub(crate) mod follower;
pub(crate) mod position;
pub(crate) mod receiver;
mod run;
pub(crate) mod standing;
