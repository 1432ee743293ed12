//! Events of about 450 bytes of JSON, by 5,000 actors with an address each on 100,000 resources, in
//! random order.

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use sealog::{Category, Classification, Event, Field, Json, Outcome, Severity, Timestamp};
use serde::Serialize;

#[derive(Serialize)]
struct Details {
    method: &'static str,
    status: u16,
    order: Order,
}

#[derive(Serialize)]
struct Order {
    total: f64,
    currency: &'static str,
    items: [u32; 3],
}

const ACTIONS: [&str; 5] =
    ["order.update", "order.create", "order.update", "order.ship", "user.update"];

/// Events happen a second apart.
pub fn time(number: u64) -> Timestamp {
    Timestamp::from_unix_micros((1_750_000_000 + number as i64) * 1_000_000)
}

/// An ordinary SaaS application has so many.
pub const MANY_TENANTS: u32 = 5000;

/// The event, for one of so many tenants at random. With one, that is the default tenant.
pub fn event_among(number: u64, tenants: u32) -> Event {
    let tenant = || SmallRng::seed_from_u64(!number).random_range(0..tenants).to_string();
    if tenants > 1 { event(number).tenant(tenant()) } else { event(number) }
}

/// The same number always gives the same event.
pub fn event(number: u64) -> Event {
    let mut random = SmallRng::seed_from_u64(number);
    let rare = number % 100_000 == 77;
    let order = Order {
        total: f64::from(random.random_range(100..99_999)) / 100.0,
        currency: "EUR",
        items: [(); 3].map(|()| random.random_range(1000..9999)),
    };
    let actor = random.random_range(0..5000);
    Event::new(if rare { "repair.order" } else { ACTIONS[number as usize % ACTIONS.len()] })
        .time(time(number))
        .actor(format!("user-{actor}"))
        .ip(format!("10.0.{}.{}", actor / 250, actor % 250))
        .resource("order", format!("order-{}", random.random_range(0..100_000)))
        .subject(format!("customer-{}", random.random_range(0..20_000)))
        .correlation_id(format!("{:032x}", random.random::<u128>()))
        .source(if rare { "repair" } else { "api" })
        .severity(if rare { Severity::Critical } else { Severity::Low })
        .category(if rare { Category::Security } else { Category::DataModification })
        .classification(if rare { Classification::Restricted } else { Classification::Internal })
        .outcome(if number % 50 == 7 { Outcome::Denied } else { Outcome::Success })
        .details(Details { method: "PATCH", status: 200, order })
}

/// The event as `sealog append` and the HTTP API read it.
pub fn json(event: &Event) -> String {
    let member = |field: &Field| {
        let value = event.get(*field)?;
        let value = if field.is_json() { value.into() } else { Json::string(value).to_string() };
        Some(format!("\"{field}\":{value}"))
    };
    let time = event.get_time().map(|time| format!("\"time\":\"{time}\""));
    format!(
        "{{{}}}",
        Vec::from_iter(time.into_iter().chain(Field::ALL.iter().filter_map(member))).join(",")
    )
}
