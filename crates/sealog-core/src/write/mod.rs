//! The one way from an event to a stored entry: draft, check the head, number, link, sign.

pub(crate) mod acknowledge;
pub(crate) mod commit;
pub(crate) mod draft;
mod drain;
mod group;
mod head_check;
pub(crate) mod keys;
pub(crate) mod receipt;
mod retries;
pub(crate) mod rotate;
mod seal;
mod successor;
pub(crate) mod writer;
