//! Tells whether text is meant as a time, whether or not it can be read without a flag.

const MONTHS_AND_DAYS: &str =
    "jan feb mar apr may jun jul aug sep oct nov dec mon tue wed thu fri sat sun";

pub(super) fn is_month_or_day(word: &str) -> bool {
    MONTHS_AND_DAYS.split(' ').any(|name| name.eq_ignore_ascii_case(word))
}

/// A date in any usual layout, with or without a time of day.
pub fn looks_like_time(text: &str) -> bool {
    let text = text.trim();
    if !(6..=48).contains(&text.len()) {
        return false;
    }
    let date = text.split([' ', 'T', 't', ',']).next().unwrap_or_default();
    let is_year = |digits: &str| digits.len() == 4 && matches!(digits.parse(), Ok(1900..2200u16));
    let is_small = |digits: &str| digits.len() <= 2 && matches!(digits.parse(), Ok(1..=31u8));
    let is_short_year =
        |digits: &str| digits.len() == 2 && (date.contains('/') || text.contains(':'));
    if let [first, second, third] = date.split(['-', '/', '.']).collect::<Vec<_>>()[..]
        && is_small(second)
    {
        return is_year(first) && is_small(third)
            || is_small(first) && (is_year(third) || is_short_year(third));
    }
    // As in "4 March 2026" or "Mar  4 10:00:00".
    let words = || text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let is_name = |word: &str| word.get(..3).is_some_and(is_month_or_day) && word.len() <= 9;
    let is_part = |word: &str| {
        is_name(word)
            || word.starts_with(|c: char| c.is_ascii_digit())
            || word.len() <= 5 && word == word.to_uppercase()
    };
    words().all(is_part)
        && words().any(is_name)
        && words().any(is_small)
        && (words().any(is_year) || text.contains(':'))
}

/// A number that is large enough to be a recent Unix time in some unit.
pub fn looks_like_unix(text: &str) -> bool {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    (9..=19).contains(&whole.len())
        && [whole, fraction].iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit()))
}

/// A date with no time of day.
pub fn is_date_alone(text: &str) -> bool {
    !text.contains(':') && text.trim().len() <= 18 && looks_like_time(text)
}

/// A `--time-format` for a date that starts with its day and month, in either order.
pub(super) fn likely_layout(text: &str) -> String {
    let (date, clock) = text.split_once(' ').unwrap_or((text, ""));
    let separator = date.chars().find(|c| "/.-".contains(*c)).unwrap_or('/');
    let numbers: Vec<_> = date.split(separator).collect();
    let has_half_days = clock.ends_with(['M', 'm']);
    let is_month_first =
        numbers.get(1).and_then(|it| it.parse::<u8>().ok()) > Some(12) || has_half_days;
    let ([first, second], year) = (
        if is_month_first { ["%m", "%d"] } else { ["%d", "%m"] },
        if numbers.get(2).is_some_and(|year| year.len() == 2) { "%y" } else { "%Y" },
    );
    let clock = match clock.matches(':').count() {
        0 => "",
        1 if has_half_days => " %I:%M %p",
        1 => " %H:%M",
        _ if has_half_days => " %I:%M:%S %p",
        _ => " %H:%M:%S%.f",
    };
    format!("{first}{separator}{second}{separator}{year}{clock}")
}

/// A time of day with no date, such as `9:30` or `09:30:00+01:00`.
pub fn is_time_of_day(text: &str) -> bool {
    let hour = text.trim().split_once(':').map(|(hour, _)| hour);
    hour.is_some_and(|hour| hour.len() <= 2 && hour.parse::<u8>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_told_from_versions_addresses_and_words() {
        let times = [
            "2026-03-04",
            "2026-03-04T10:00:00Z",
            "3/4/26",
            "04.03.2026 10:00",
            "4 March 2026",
            "Mar  4 10:00:00",
            "04-MAR-2026",
        ];
        let others = [
            "10.1.12",
            "10.0.0.1",
            "1.2.2026.7",
            "Mark 4 left in 2026",
            "2026-0001",
            "12:30:00",
            "May I have 2: ok",
        ];
        assert_eq!(times.into_iter().find(|text| !looks_like_time(text)), None);
        assert_eq!(others.into_iter().find(|text| looks_like_time(text)), None);
    }
}
