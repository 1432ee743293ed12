//! Chooses the columns of a table, and their widths, for a terminal.

use sealog::Field;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::Column;

pub(super) const GAP: usize = 2;
/// A date and a time of day, with and without its seconds.
const FULL_TIME: usize = 19;
const SHORT_TIME: usize = 16;

/// What a column has held so far.
pub(super) struct Seen {
    pub(super) column: Column,
    /// That of its widest cell, or of its heading.
    pub(super) width: usize,
    pub(super) first: Option<String>,
    pub(super) varies: bool,
}

impl Seen {
    fn says_nothing(&self) -> bool {
        let usual = match self.column {
            Column::Field(Field::Tenant) => sealog::DEFAULT_TENANT,
            Column::Field(Field::Severity) => "none",
            _ => "-",
        };
        !self.varies && self.first.as_deref() == Some(usual)
    }

    fn is_time(&self) -> bool {
        matches!(self.column, Column::Time | Column::Recorded)
    }

    /// The least width at which it is still of use.
    fn least(&self) -> usize {
        self.width.min(match self.column {
            _ if self.is_time() => SHORT_TIME,
            Column::Seq => usize::MAX,
            Column::Field(Field::Tenant) => 10,
            Column::Field(Field::Action) => 14,
            Column::Field(Field::Summary) => 24,
            _ => 12,
        })
    }
}

/// Each column's width, which is 0 for one that is left out. Columns that the user has `chosen` stay.
pub(super) fn fit(seen: &[Seen], room: usize, chosen: bool) -> Vec<usize> {
    let least = |one: &Seen| if chosen || !one.says_nothing() { one.least() } else { 0 };
    let mut widths: Vec<_> = seen.iter().map(least).collect();
    let total = |widths: &[usize]| {
        widths
            .iter()
            .filter(|width| **width > 0)
            .map(|w| w + GAP)
            .sum::<usize>()
            .saturating_sub(GAP)
    };
    // The summary has only the room that all else leaves. After it go the columns that repeat one value.
    let optional =
        [Field::Summary, Field::Severity].map(Column::Field).into_iter().chain([Column::Resource]);
    let optional =
        optional.chain([Field::Outcome, Field::Tenant, Field::ActorId].map(Column::Field));
    let mut optional: Vec<_> =
        optional.filter_map(|c| seen.iter().position(|one| one.column == c)).collect();
    let is_spare = |one: &Seen| match one.column {
        // An entry's number means little without its tenant.
        Column::Field(Field::Tenant) => false,
        Column::Field(Field::Summary) => true,
        _ => !one.varies,
    };
    optional.sort_by_key(|at| !is_spare(&seen[*at]));
    for at in optional.into_iter().filter(|_| !chosen) {
        let comfortable = |(one, width): (&Seen, &usize)| match one.varies && *width > 0 {
            true => one.width.min(24).max(*width),
            false => *width,
        };
        let wanted = if is_spare(&seen[at]) {
            seen.iter().zip(&widths).map(comfortable).collect()
        } else {
            widths.clone()
        };
        if total(&wanted) > room {
            widths[at] = 0;
        }
    }
    while total(&widths) > room
        && let Some(widest) = widths.iter_mut().filter(|width| **width > 1).max()
    {
        *widest -= 1;
    }
    // What is left goes to the narrowest column that is cut, one place at a time. Seconds count as
    // much as a column of that width.
    loop {
        let spare = room.saturating_sub(total(&widths));
        let step = |one: &Seen| if one.is_time() { FULL_TIME - SHORT_TIME } else { 1 };
        let cut = seen.iter().zip(&mut widths);
        let cut = cut.filter(|(one, width)| (1..one.width).contains(*width) && step(one) <= spare);
        let Some((one, width)) = cut.min_by_key(|(_, width)| **width) else { return widths };
        *width += step(one);
    }
}

/// Cuts a cell to a width. A name keeps both ends, since long ones often differ only at the last.
pub(super) fn cut(column: Option<&Column>, text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let ending = match column {
        Some(Column::Time | Column::Recorded) if width >= SHORT_TIME => {
            return text[..text.floor_char_boundary(SHORT_TIME)].into();
        }
        Some(Column::Resource | Column::Field(Field::ActorId | Field::ResourceId)) => width / 2,
        _ => 0,
    };
    let fitting = |most: usize| {
        let mut used = 0;
        move |c: &char| {
            used += c.width().unwrap_or(0);
            used <= most && most > 0
        }
    };
    let end: Vec<_> = text.chars().rev().take_while(fitting(ending)).collect();
    let end: String = end.into_iter().rev().collect();
    let mut cut: String =
        text.chars().take_while(fitting(width.saturating_sub(1 + ending))).collect();
    // Some sequences, such as emoji, are wider than their characters are alone.
    while format!("{cut}…{end}").width() > width && cut.pop().is_some() {}
    Some(format!("{cut}…{end}")).filter(|cut| cut.width() <= width).unwrap_or("…".into())
}
