//! Makes a captured event fit its limits, where a caller could not be told of an error.

use sealog_format::field::{MAX_NAME_BYTES, Part};

use super::{Event, TRACK_SOURCE};
use crate::{Field, Hash};

impl Event {
    /// Sets text that may be too long. A field that was cut before stays listed.
    pub(crate) fn set_fitted(&mut self, field: Field, text: &str) {
        let kept = match field.part() {
            Some(Part::Actor | Part::Data) => field.normalise(text).unwrap_or_default().into(),
            None if text.len() <= MAX_NAME_BYTES => text.into(),
            // With a digest, two long tenants or ids still differ.
            None => {
                let start = &text[..text.floor_char_boundary(MAX_NAME_BYTES - 17)];
                format!("{start}~{:.16}", Hash::of_part(text.as_bytes()).to_string())
            }
        };
        self.truncated |= if kept.len() < text.len() { field.bit() } else { 0 };
        self.values.set(field, &kept);
    }

    fn drop_field(&mut self, field: Field) {
        self.values.remove(field);
        self.truncated |= field.bit();
    }

    /// Makes it an event that is valid, and lists what that has cost.
    pub(crate) fn fit(&mut self, max_bytes: usize) {
        self.truncated |= std::mem::take(&mut self.failed);
        self.fault = None;
        self.time.take_if(|time| !time.fits_format());
        let action = self.get(Field::Action).unwrap_or_default();
        if action.is_empty() || action.starts_with("sealog.") {
            self.set_fitted(Field::Action, &format!("_{action}"));
        }
        if self.get(Field::Source) == Some(TRACK_SOURCE) {
            self.set_fitted(Field::Source, &format!("_{TRACK_SOURCE}"));
        }
        for field in [Field::Id, Field::Tenant] {
            if self.get(field) == Some("") {
                self.drop_field(field);
            }
        }
        while self.values.bytes() > max_bytes {
            let in_parts = self.values.iter().filter(|(field, _)| field.part().is_some());
            let Some((largest, _)) = in_parts.max_by_key(|(_, value)| value.len()) else { return };
            self.drop_field(largest);
        }
    }
}
