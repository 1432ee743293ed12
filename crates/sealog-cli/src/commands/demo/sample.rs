//! A month in the life of an invented invoicing service, with two customers.

use std::time::{Duration, SystemTime};

use sealog::{Category, Classification, Event, Outcome, Severity, Timestamp};
use serde_json::json;

pub const SOUND_TENANT: &str = "acme";
pub const ALTERED_TENANT: &str = "globex";
/// The person who has asked to be erased.
pub const ERASED: &str = "contractor-3@acme.example";
/// The refund's text as it is signed, and as it is stored afterwards.
pub const ALTERATION: [&str; 2] = ["9,500.00 EUR", "95.00 EUR"];

const STAFF: [&str; 8] = [
    "billing-1",
    "billing-2",
    "sales-1",
    "sales-2",
    "sales-4",
    "support-2",
    "admin-1",
    "contractor-3",
];
const BROWSERS: [&str; 3] = [
    "Mozilla/5.0 (Macintosh) Safari/605.1.15",
    "Mozilla/5.0 (Windows NT 10.0) Chrome/140.0",
    "Mozilla/5.0 (X11; Linux) Firefox/143.0",
];
const MINUTE: Duration = Duration::from_mins(1);

/// SplitMix64, so that every demo tells the same story.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % limit as u64) as usize
    }
}

/// One person's visit.
struct Visit {
    tenant: &'static str,
    person: usize,
    session: String,
}

impl Visit {
    fn event(&self, action: &str, category: Category) -> Event {
        Event::new(action)
            .tenant(self.tenant)
            .actor(format!("{}@{}.example", STAFF[self.person], self.tenant))
            .actor_type("user")
            .ip(format!("198.51.100.{}", 10 + self.person * 7 + self.tenant.len()))
            .user_agent(BROWSERS[self.person % BROWSERS.len()])
            .session(&self.session)
            .source("web")
            .category(category)
            .outcome(Outcome::Success)
    }

    fn work(&self, random: &mut Random) -> Event {
        let (invoice, total) =
            (format!("INV-{}", 2000 + random.below(400)), 40 + random.below(1800));
        let customer = format!("CUS-{}", 100 + random.below(90));
        let change =
            |action| self.event(action, Category::DataModification).resource("invoice", &invoice);
        let event = match random.below(40) {
            0..12 => self
                .event("invoice.view", Category::DataAccess)
                .resource("invoice", &invoice)
                .summary(format!("Opened invoice {invoice}")),
            12..21 => change("invoice.create")
                .summary(format!("Billed {total}.00 EUR to {customer}"))
                .change((), json!({ "customer": customer, "total": total, "status": "draft" })),
            21..28 => {
                change("invoice.update").summary(format!("Changed the terms of {invoice}")).change(
                    json!({ "total": total, "terms": { "days": 14, "discount": 0 } }),
                    json!({ "total": total - total / 20, "terms": { "days": 30, "discount": 5 } }),
                )
            }
            28..34 => change("invoice.send")
                .summary(format!("Sent {invoice} to {customer}"))
                .change(json!({ "status": "draft" }), json!({ "status": "sent" })),
            34..37 => self
                .event("customer.export", Category::DataAccess)
                .resource("customer", &customer)
                .classification(Classification::Confidential)
                .severity(Severity::Low)
                .summary(format!("Downloaded the statement of {customer}")),
            37 | 38 => self.refund(&invoice, &format!("{}.00 EUR", total / 4)),
            _ => self
                .event("report.export", Category::Authorization)
                .resource("report", "payroll")
                .outcome(Outcome::Denied)
                .severity(Severity::High)
                .summary("Tried to export the payroll report")
                .reason("the role lacks reports:payroll"),
        };
        event.correlation_id(format!("req-{:08x}", random.below(1 << 31)))
    }

    fn refund(&self, invoice: &str, amount: &str) -> Event {
        self.event("payment.refund", Category::DataModification)
            .resource("invoice", invoice)
            .severity(Severity::Medium)
            .summary(format!("Refunded {amount} for {invoice}"))
            .details(json!({ "amount": amount, "method": "bank transfer" }))
    }
}

/// The events in order of time. The last few minutes have the refund that is then altered.
pub fn events() -> Vec<Event> {
    let (now, mut random, mut events) = (SystemTime::now(), Random(7), Vec::new());
    let mut add = |minutes_ago: usize, event: Event| {
        let seconds = Duration::from_secs(minutes_ago as u64 * 37 % 60);
        events.push(event.time(now - MINUTE * minutes_ago as u32 - seconds));
    };
    for day in 0..30 {
        let visits = if is_weekend((now - MINUTE * 1440 * day as u32).into()) { 4 } else { 12 };
        for visit in 0..visits + random.below(7) {
            let start = day * 1440 + 50 + visit * 25 + random.below(25);
            let tenant = if random.below(3) == 0 { ALTERED_TENANT } else { SOUND_TENANT };
            let (person, session) =
                (random.below(STAFF.len()), format!("s-{:06x}", random.below(1 << 24)));
            let visit = Visit { tenant, person, session };
            add(
                start,
                visit
                    .event("auth.login", Category::Authentication)
                    .summary("Signed in with a passkey"),
            );
            (1..3 + random.below(9))
                .for_each(|step| add(start - step * 3, visit.work(&mut random)));
        }
    }
    let admin = |tenant| Visit { tenant, person: 6, session: "s-5e11a9".into() };
    for attempt in 0..40 {
        let guess = admin(SOUND_TENANT).event("auth.login", Category::Authentication);
        let guess = guess
            .ip("203.0.113.9")
            .user_agent("curl/8.11")
            .session("s-none")
            .outcome(Outcome::Failure);
        add(9 * 1440 + 600 - attempt, guess.severity(Severity::Medium).summary("Wrong password"));
    }
    let promotion = admin(SOUND_TENANT).event("member.role.change", Category::Administrative);
    let promotion = promotion.resource("member", "billing-2").subject("billing-2@acme.example");
    let promotion = promotion.severity(Severity::High).summary("Made billing-2 an approver");
    add(
        9,
        promotion.change(
            json!({ "role": "clerk", "limit": 500 }),
            json!({ "role": "approver", "limit": 10_000 }),
        ),
    );
    add(14, admin(ALTERED_TENANT).refund("INV-2117", ALTERATION[0]).severity(Severity::High));
    events.sort_by_key(Event::get_time);
    events
}

fn is_weekend(time: Timestamp) -> bool {
    // Day 0 of Unix time was a Thursday.
    matches!(time.unix_micros().div_euclid(86_400_000_000).rem_euclid(7), 2 | 3)
}
