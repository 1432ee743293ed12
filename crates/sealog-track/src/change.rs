//! Turns what a trigger recorded into an event.

use std::cmp::Reverse;

use sealog_core::{
    Category, Error, Event, Field, Json, REDACTED, Result,
    internal::{TRACK_SOURCE, Writer, database::Value, mark_cut},
};

use crate::{
    baseline::{BaselineState, Operation, RowDigest, Stamp, ValueDigest},
    cell::{Cell, KEPT_BYTES, hex, json, object},
    definition::{Column, Form, Treatment},
    engine::Row,
    event,
};

/// What `new` has for a masked column in an update. It differs from `old`, so that the change shows.
const CHANGED: &str = "[changed]";

pub(crate) struct Change<'a> {
    row: &'a Row,
    pub(crate) stamp: Stamp,
    /// The old and the new row, where the operation has them and the trigger could read them.
    pub(crate) digests: [Option<RowDigest>; 2],
    /// The columns that are digested late and have a new value, each with its digest if that is known.
    pub(crate) late: Vec<(usize, Option<ValueDigest>)>,
    /// The columns that the entry shows.
    changed: Vec<usize>,
}

/// One value in `old` or `new`.
struct Shown<'a> {
    side: usize,
    name: &'a str,
    cell: &'a Cell,
    json: Json,
    is_cut: bool,
}

impl<'a> Change<'a> {
    /// Counts the change in its baseline, unless it is an update that changes nothing.
    pub(crate) fn take(state: &mut BaselineState, row: &'a Row) -> Result<Option<Self>> {
        let operation = row.kind.as_deref().and_then(Operation::named);
        let operation = operation.ok_or_else(|| Error::invalid("its kind is unknown"))?;
        let (sides, width) = (operation.sides(), state.definition.recorded().count());
        if row.cells.each_ref().map(Vec::len) != sides.map(|has| if has { width } else { 0 }) {
            return Err(Error::invalid("its values do not fit the table's definition"));
        }
        let ([old, new], columns) = (&row.cells, state.definition.recorded().enumerate());
        let is_changed = |(index, column): &(usize, &Column)| match operation {
            Operation::Update if state.is_digested_late(column) => {
                new[*index] != Cell::Whole(Value::Integer(0))
            }
            Operation::Update => old[*index] != new[*index],
            other => other != Operation::Truncate,
        };
        let changed: Vec<_> = columns.clone().filter(is_changed).map(|(index, _)| index).collect();
        if operation == Operation::Update && changed.is_empty() {
            return Ok(None);
        }
        let has_new_key = state.key.iter().any(|index| changed.contains(index));
        let late = columns.filter(|(index, column)| {
            sides[1] && state.is_digested_late(column) && (has_new_key || changed.contains(index))
        });
        let late = late.map(|(index, _)| (index, None)).collect();

        let digests = [0, 1].map(|side| sides[side].then(|| state.digest_row(&row.cells[side])));
        let tags = digests.map(|digest| digest.map(|digest| digest.tag).unwrap_or_default());
        let is_known = row.cells.iter().flatten().all(|cell| *cell != Cell::Unknown);
        let digests = digests.map(|digest| digest.filter(|_| is_known));
        let stamp = state.stamp(operation, tags, row.written);
        Ok(Some(Self { row, stamp, digests, late, changed }))
    }

    /// The row as it is now, or as it was when it was deleted.
    pub(crate) fn cells(&self) -> &'a [Cell] {
        let [old, new] = &self.row.cells;
        if new.is_empty() { old } else { new }
    }

    pub(crate) fn to_event(&self, state: &BaselineState, writer: &Writer) -> Result<Event> {
        let columns: Vec<_> = state.definition.recorded().collect();
        let (masked, open): (Vec<usize>, Vec<usize>) =
            self.changed.iter().partition(|at| columns[**at].treatment == Treatment::Masked);
        let mut event = event::in_context(self.heading(state), self.row).best_effort();
        // The rest is for the actor, the key and the like.
        let values = self.values(&columns, &open, writer.max_event_bytes() / 8 * 7);
        for (side, field) in self.sides() {
            let values = values.iter().filter(|value| value.side == side);
            let members = values.clone().map(|value| (value.name, value.json.clone()));
            event = event.with_json(field, &object(members));
            values.filter(|value| value.is_cut).for_each(|_| mark_cut(&mut event, field));
        }

        // What follows holds no secret, and redaction must not change it.
        let mut event = writer.admitted(event)?;
        for (side, field) in self.sides().filter(|_| !masked.is_empty()) {
            let is_changed = side == 1 && self.stamp.operation == Operation::Update;
            let mask = Json::string(if is_changed { CHANGED } else { REDACTED });
            let kept = event.get(field).and_then(|text| text.parse::<Json>().ok()?.members());
            let masks = masked.iter().map(|at| (columns[*at].name.clone(), mask.clone()));
            event = event.with_json(field, &object(kept.into_iter().flatten().chain(masks)));
        }
        // With a random end, no earlier entry can have taken the id.
        let id = format!("{}{}", self.stamp, hex(&rand::random::<[u8; 4]>()));
        Ok(event.id(id).source(TRACK_SOURCE).with_json(Field::Details, &self.details(&columns)))
    }

    fn sides(&self) -> impl Iterator<Item = (usize, Field)> + use<> {
        let sides = self.stamp.operation.sides();
        [Field::Old, Field::New].into_iter().enumerate().filter(move |(side, _)| sides[*side])
    }

    fn heading(&self, state: &BaselineState) -> Event {
        let (definition, cells) = (&state.definition, self.cells());
        let table = definition.table.shown();
        let mut event = Event::new(format!("{table}.{}", self.stamp.operation.name()))
            .category(Category::DataModification)
            .with(Field::ResourceType, table);
        if !cells.is_empty() {
            event = event.with(Field::ResourceId, key_text(state, cells));
        }
        let named = [
            (Field::Tenant, &definition.tenant_column),
            (Field::Subject, &definition.subject_column),
        ];
        for (field, column) in named {
            let cell = column.as_ref().and_then(|name| cells.get(definition.index_of(name)?));
            if let Some(text) = cell.and_then(Cell::to_text).filter(|text| !text.is_empty()) {
                event = event.with(field, text);
            }
        }
        event
    }

    /// The values of these columns, of which the longest are cut until all fit in so many bytes.
    fn values<'b>(
        &'b self,
        columns: &[&'b Column],
        open: &[usize],
        limit: usize,
    ) -> Vec<Shown<'b>> {
        let mut values = Vec::<Shown<'_>>::new();
        for &index in open {
            let Column { name, form, .. } = columns[index];
            for (side, _) in self.sides() {
                let cell = &self.row.cells[side][index];
                let is_cut = cell.bytes() > limit as u64 || matches!(cell, Cell::Cut { .. });
                let json = if is_cut { cell.to_cut_json() } else { cell.to_json(*form) };
                values.push(Shown { side, name, cell, json, is_cut });
            }
            // JSON has one spelling for 1.5 and 1.50, so only text can show such a change.
            if let [.., old, new] = &mut values[..]
                && self.stamp.operation == Operation::Update
                && old.json == new.json
                && !new.is_cut
            {
                [old, new].into_iter().for_each(|value| value.json = json(value.cell.to_text()));
            }
        }
        let size = |value: &Shown<'_>| value.name.len() + value.json.as_str().len() + 4;
        let mut total: usize = values.iter().map(size).sum();
        if total > limit {
            values.sort_by_key(|value| Reverse(size(value)));
        }
        for value in values.iter_mut().filter(|value| value.cell.bytes() > KEPT_BYTES as u64) {
            if total > limit {
                total -= size(value);
                (value.json, value.is_cut) = (value.cell.to_cut_json(), true);
                total += size(value);
            }
        }
        values
    }

    fn details(&self, columns: &[&Column]) -> Json {
        let rows = ["old", "new"].into_iter().zip(self.digests);
        let rows = rows.filter_map(|(name, digest)| Some((name, digest?.to_json())));
        let late = self.late.iter().map(|(index, digest)| {
            (&columns[*index].name, json(digest.as_ref().map(|digest| hex(digest))))
        });
        let late = (!self.late.is_empty()).then(|| ("masked", object(late)));
        let transaction = self.row.transaction.iter().map(|id| ("transaction", Json::string(id)));
        let own = [event::provenance(self.row), ("digests", object(rows.chain(late)))];
        object(own.into_iter().chain(transaction))
    }
}

/// A row's `resource_id`.
pub(crate) fn key_text(state: &BaselineState, cells: &[Cell]) -> String {
    let cell = |index: usize| cells.get(index).unwrap_or(&Cell::Unknown);
    let form = |index| state.definition.recorded().nth(index).map_or(Form::Text, |one| one.form);
    match state.key[..] {
        [only] => cell(only).to_text().unwrap_or("null".into()).into(),
        _ => Json::array(state.key.iter().map(|at| cell(*at).to_json(form(*at)))).to_string(),
    }
}
