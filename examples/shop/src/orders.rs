//! Orders. Each change and its entry commit together, or not at all.

use std::path::Path as FilePath;

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use sealog::{
    Audited, Context, events,
    sqlx::{self, Sqlite, SqlitePool, Transaction, sqlite::SqliteConnectOptions},
};
use serde::Deserialize;

use crate::{Shop, login::User};

#[derive(Audited)]
struct Order {
    id: i64,
    item: String,
    quantity: u32,
    #[audit(sensitive)]
    address: Option<String>,
}

#[derive(Deserialize)]
pub struct Wanted {
    item: String,
    quantity: u32,
    address: Option<String>,
}

pub struct Refusal(StatusCode);

impl<E: std::error::Error> From<E> for Refusal {
    fn from(error: E) -> Self {
        Context::current()
            .inspect(|audit| drop(audit.amend(|event| event.reason(error.to_string()))));
        Self(StatusCode::INTERNAL_SERVER_ERROR)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        self.0.into_response()
    }
}

pub async fn connect(file: &FilePath) -> sqlx::Result<SqlitePool> {
    let pool = SqlitePool::connect_with(SqliteConnectOptions::new().filename(file)).await?;
    let table = "CREATE TABLE IF NOT EXISTS orders (id INTEGER PRIMARY KEY, tenant, item, quantity, address)";
    sqlx::query(table).execute(&pool).await.map(|_| pool)
}

pub async fn create(
    State(shop): State<Shop>,
    user: User,
    Json(wanted): Json<Wanted>,
) -> Result<String, Refusal> {
    let (Wanted { item, quantity, address }, mut change) =
        (wanted, shop.database.begin_with("BEGIN IMMEDIATE").await?);
    let insert = sqlx::query("INSERT INTO orders VALUES (NULL, ?, ?, ?, ?)").bind(user.tenant);
    let id = insert
        .bind(&item)
        .bind(quantity)
        .bind(&address)
        .execute(&mut *change)
        .await?
        .last_insert_rowid();
    shop.log.append_in(&mut change, Order { id, item, quantity, address }.created()).await?;
    change.commit().await?;
    Ok(id.to_string())
}

/// Starts a change to an order of the user's tenant.
async fn open(
    shop: &Shop,
    user: &User,
    audit: &Context,
    id: i64,
) -> Result<(Transaction<'static, Sqlite>, Order), Refusal> {
    audit.amend(|event| event.resource("order", id.to_string()));
    let mut change = shop.database.begin_with("BEGIN IMMEDIATE").await?;
    let select = sqlx::query_as("SELECT tenant, item, quantity, address FROM orders WHERE id = ?");
    let row: Option<(String, _, _, _)> = select.bind(id).fetch_optional(&mut *change).await?;
    let (tenant, item, quantity, address) = row.ok_or(Refusal(StatusCode::NOT_FOUND))?;
    if tenant != user.tenant {
        // First, since an append outside the transaction would wait for its lock.
        change.rollback().await?;
        shop.log.append(events::permission_denied("order.change")).await?;
        return Err(Refusal(StatusCode::FORBIDDEN));
    }
    Ok((change, Order { id, item, quantity, address }))
}

pub async fn update(
    State(shop): State<Shop>,
    user: User,
    audit: Context,
    Path(id): Path<i64>,
    Json(wanted): Json<Wanted>,
) -> Result<(), Refusal> {
    let ((mut change, old), Wanted { item, quantity, address }) =
        (open(&shop, &user, &audit, id).await?, wanted);
    let update = sqlx::query("UPDATE orders SET item = ?, quantity = ?, address = ? WHERE id = ?");
    update.bind(&item).bind(quantity).bind(&address).bind(id).execute(&mut *change).await?;
    shop.log
        .append_batch_in(&mut change, Order { id, item, quantity, address }.updated(&old))
        .await?;
    Ok(change.commit().await?)
}

pub async fn delete(
    State(shop): State<Shop>,
    user: User,
    audit: Context,
    Path(id): Path<i64>,
) -> Result<(), Refusal> {
    let (mut change, order) = open(&shop, &user, &audit, id).await?;
    sqlx::query("DELETE FROM orders WHERE id = ?").bind(id).execute(&mut *change).await?;
    shop.log.append_in(&mut change, order.deleted()).await?;
    Ok(change.commit().await?)
}
