//! `GET /v1/export`.

use std::sync::Arc;

use axum::{http::header, response::IntoResponse};
use sealog::{Export, Query, Result, store::async_trait};
use sealog_core::internal::{self, Sink};
use sealog_exchange::{columns::Column, spreadsheet};

use super::{Answer, entries::in_order};
use crate::{
    Scope,
    app::App,
    caller::Caller,
    pipe::{self, Pipe},
    problem::Problem,
    recording::Reading,
};

const PIECE_BYTES: usize = 64 << 10;
/// So many bytes of the last line go out only once the export has succeeded. A file that breaks off
/// then ends in mid-line, which `sealog verify` reports even if the client has not noticed.
const HELD_BACK: usize = 2;

pub(super) async fn export(caller: Caller) -> Answer {
    let params = caller.params(Scope::Read, &["q", "format", "order", "timezone", "bom"])?;
    let (mut query, has_bom) = (caller.search(&params)?, params.flag("bom")?);
    let format = params.choice("format", ["ndjson", "csv"])?;
    let ordered = in_order(query.clone(), &params)?;
    // A file that verifies keeps the order of each chain.
    if format == "csv" {
        query = ordered;
    }
    let permit = caller.app.exports.clone().try_acquire_owned();
    let permit = permit.map_err(|_| Problem::busy("too many exports are running; try again"))?;
    let query = caller.admit(query, Reading::Export).await?;
    let (app, visible) = (caller.app.clone(), caller.grant.access.narrow(Query::new()));
    let write = async move |pipe| {
        let (_permit, mut file) = (permit, Download { pipe, unsent: Vec::new() });
        match query.zip(visible) {
            allowed if format == "csv" => csv(app, allowed.unzip().0, has_bom, &mut file).await?,
            Some((query, visible)) => {
                let export = internal::confine_export(Export::new(), query, visible);
                internal::export(app.store(), export, &mut file).await?;
            }
            None => {}
        }
        file.finish().await
    };
    let body = pipe::body(caller.app.server.limits.request_time, write).await?;
    let kind = if format == "csv" { "text/csv; charset=utf-8" } else { "application/x-ndjson" };
    let name = format!("attachment; filename=\"audit.{format}\"");
    Ok(([(header::CONTENT_TYPE, kind), (header::CONTENT_DISPOSITION, &name)], body).into_response())
}

async fn csv(
    app: Arc<App>,
    query: Option<Query>,
    has_bom: bool,
    file: &mut Download,
) -> Result<()> {
    let (columns, mut row) = (Column::all(), Vec::new());
    row.extend(if has_bom { spreadsheet::BYTE_ORDER_MARK } else { &[] });
    spreadsheet::write_row(&mut row, columns.iter().map(Column::name))?;
    file.write(&row).await?;
    let Some(mut entries) = query.map(|query| app.log().query(query)) else { return Ok(()) };
    while let Some(entry) = entries.next().await.transpose()? {
        row.clear();
        spreadsheet::write_row(
            &mut row,
            columns.iter().map(|one| one.of(&entry).unwrap_or_default()),
        )?;
        file.write(&row).await?;
    }
    Ok(())
}

struct Download {
    pipe: Pipe,
    unsent: Vec<u8>,
}

impl Download {
    async fn finish(self) -> Result<()> {
        if self.unsent.is_empty() { Ok(()) } else { self.pipe.send(self.unsent).await }
    }
}

#[async_trait]
impl Sink for Download {
    async fn write(&mut self, lines: &[u8]) -> Result<()> {
        self.unsent.extend_from_slice(lines);
        if self.unsent.len() < PIECE_BYTES {
            return Ok(());
        }
        let held = self.unsent.split_off(self.unsent.len() - HELD_BACK);
        let ready = axum::body::Bytes::from(std::mem::replace(&mut self.unsent, held));
        // Small pieces let a slow client show that it has not stalled. None ends with a line.
        let mut start = 0;
        while start < ready.len() {
            let mut end = ready.len().min(start + PIECE_BYTES);
            while end < ready.len() && (ready[end - 1] == b'\n' || ready[end] == b'\n') {
                end += 1;
            }
            self.pipe.send(ready.slice(start..end)).await?;
            start = end;
        }
        Ok(())
    }
}
